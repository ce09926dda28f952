package main

import (
	"cmp"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/traefik-lscache/traefik-lscache/agent/internal/cli"
)

// commonFrom is the number of commands that must declare a flag alike for it to be listed once for them all.
const commonFrom = 4

// flagRow is a flag's name, default and meaning.
type flagRow [3]string

func writeFlags(p *page) {
	// Most readers come for the agent's flags, so serve goes first.
	commands := cli.Commands()
	serve := slices.IndexFunc(commands, func(c *cobra.Command) bool { return c.Name() == "serve" })
	commands = slices.Concat(commands[serve:serve+1], commands[:serve], commands[serve+1:])

	users := map[flagRow][]string{}
	var common []flagRow
	for _, command := range commands {
		for _, flag := range flagsOf(command) {
			if users[flag] = append(users[flag], code(command.Name())); len(users[flag]) == commonFrom {
				common = append(common, flag)
			}
		}
	}

	p.block("# Commands and flags")
	p.block("This page lists what `lscache COMMAND --help` prints. [The command line](cli.md) shows the commands at work, and\n" +
		"[The agent](agent.md) explains what `serve` does. Flags that many commands take are [at the end](#common-flags).")
	for _, command := range commands {
		p.block("## " + command.Name())
		p.block("```text\n" + describe(command) + "\n```")
		own := slices.DeleteFunc(flagsOf(command), func(flag flagRow) bool { return slices.Contains(common, flag) })
		if len(own) > 0 {
			p.table("Flag", "Default", "Meaning")
		}
		for _, flag := range own {
			p.row(flag[:]...)
		}
	}
	p.block("## Common flags")
	p.table("Flag", "Default", "Meaning", "Commands")
	for _, flag := range common {
		p.row(append(flag[:], strings.Join(users[flag], ", "))...)
	}
}

func describe(command *cobra.Command) string {
	text := command.UseLine() + "\n\n" + cmp.Or(command.Long, command.Short)
	if command.Example != "" {
		text += "\n\n" + command.Example
	}
	return text
}

func flagsOf(command *cobra.Command) []flagRow {
	var rows []flagRow
	command.Flags().VisitAll(func(flag *pflag.Flag) {
		if flag.Hidden {
			return
		}
		value, meaning := pflag.UnquoteUsage(flag)
		name := strings.TrimSpace("--" + flag.Name + " " + strings.ToUpper(value))
		if flag.Shorthand != "" {
			name = "-" + flag.Shorthand + ", " + name
		}
		fallback := strings.Trim(flag.DefValue, "[]")
		if slices.Contains([]string{"0", "0s", "false"}, fallback) {
			fallback = ""
		}
		rows = append(rows, flagRow{code(name), code(fallback), meaning})
	})
	return rows
}
