package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
)

// figure is the measurements of one contender.
type figure struct {
	row, build, name string
	values           []float64
	unit, note       string
}

// result is what a row comes to, for each build that was measured.
type result struct {
	row, label string
	values     map[string]float64
}

type report struct {
	figures []figure
	results []result
}

func (r *report) add(row, build, label string, value float64) {
	i := slices.IndexFunc(r.results, func(known result) bool { return known.row == row && known.label == label })
	if i < 0 {
		i, r.results = len(r.results), append(r.results, result{row, label, map[string]float64{}})
	}
	r.results[i].values[build] = value
}

func (r *report) print(w io.Writer) {
	figures := [][]string{{"Row", "Build", "Contender", "Median", "Lowest to highest", "Notes"}}
	for _, f := range r.figures {
		spread := ""
		if len(f.values) > 1 {
			spread = number(slices.Min(f.values)) + " to " + number(slices.Max(f.values))
		}
		figures = append(figures, []string{f.row, f.build, f.name, number(median(f.values)) + " " + f.unit, spread, f.note})
	}
	printTable(w, figures)

	results := [][]string{{"Row", "Measure", "Interpreted", "Compiled"}}
	for _, result := range r.results {
		cells := []string{result.row, result.label, "", ""}
		for i, build := range []string{interpreted, compiled} {
			if value, measured := result.values[build]; measured {
				cells[2+i] = number(value)
			}
		}
		results = append(results, cells)
	}
	printTable(w, results)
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
