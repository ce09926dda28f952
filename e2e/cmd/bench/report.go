package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
)

type bound string

const (
	atLeast bound = "at least"
	atMost  bound = "at most"
	above   bound = "above"
	below   bound = "below"
)

// figure is the measurements of one contender.
type figure struct {
	row, name  string
	values     []float64
	unit, note string
}

// goal is a result with its target.
type goal struct {
	row, label string
	value      float64
	bound      bound
	target     float64
}

func (g goal) met() bool {
	return map[bound]bool{
		atLeast: g.value >= g.target,
		atMost:  g.value <= g.target,
		above:   g.value > g.target,
		below:   g.value < g.target,
	}[g.bound]
}

type report struct {
	figures []figure
	targets []goal
}

func (r *report) print(w io.Writer) {
	figures := [][]string{{"Row", "Contender", "Median", "Lowest to highest", "Notes"}}
	for _, f := range r.figures {
		spread := ""
		if len(f.values) > 1 {
			spread = number(slices.Min(f.values)) + " to " + number(slices.Max(f.values))
		}
		figures = append(figures, []string{f.row, f.name, number(median(f.values)) + " " + f.unit, spread, f.note})
	}
	printTable(w, figures)

	targets := [][]string{{"Row", "Measure", "Result", "Target", "Met"}}
	for _, g := range r.targets {
		verdict := "NO"
		if g.met() {
			verdict = "yes"
		}
		targets = append(targets, []string{g.row, g.label, number(g.value), fmt.Sprint(g.bound, " ", g.target), verdict})
	}
	printTable(w, targets)
}

func printTable(w io.Writer, lines [][]string) {
	fmt.Fprintln(w)
	table := tabwriter.NewWriter(w, 0, 0, 1, ' ', 0)
	for _, cells := range slices.Insert(lines, 1, slices.Repeat([]string{"---"}, len(lines[0]))) {
		fmt.Fprintf(table, "| %s\t|\n", strings.Join(cells, "\t| "))
	}
	_ = table.Flush()
}

// number keeps three significant digits, and all of those before the point.
func number(value float64) string {
	if value >= 100 {
		return fmt.Sprintf("%.0f", value)
	}
	return fmt.Sprintf("%.3g", value)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}
