package main

import "github.com/traefik-lscache/traefik-lscache/plugin/check"

func writeSettings(p *page) {
	p.block("# Settings")
	p.block("These are the settings of the middleware. All are optional, and most sites need only two or three of the common ones.\n" +
		"[Writing the configuration](configuration.md) shows where they go, and how to write sizes, durations and lists.\n" +
		"A [preset](presets.md) changes some of the defaults. [Concepts](../guides/concepts.md) explains the terms, and\n" +
		"[Rules and conditions](rules.md#conditions) the settings that take a condition.")
	topics := check.Reference()
	var all []check.Setting
	for _, topic := range topics {
		all = append(all, topic.Settings...)
	}
	writeTopic(p, "Common settings", all, true)
	for _, topic := range topics {
		writeTopic(p, topic.Title, topic.Settings, false)
	}
}

// writeTopic lists either the common settings or the others, so that each stands on the page once.
func writeTopic(p *page, title string, settings []check.Setting, common bool) {
	p.block("## " + title)
	p.table("Setting", "Default", "Meaning")
	for _, s := range settings {
		if s.Common == common {
			p.row(code(s.Name), code(s.Default), s.Doc)
		}
	}
}
