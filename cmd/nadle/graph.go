package main

import "context"

func (inv *invocation) graph(context.Context) error {
	// A program gets its document even if that is empty.
	if inv.needsTasks() && !inv.line.JSON {
		return nil
	}
	graph, err := inv.session.Graph()
	if err != nil {
		return err
	}
	if inv.line.Graph == "mermaid" {
		inv.reporter.Mermaid(graph)
	} else {
		inv.reporter.Tree(graph)
	}
	return nil
}
