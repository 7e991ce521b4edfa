package reporters

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nadle-go/nadle/protocol"
)

// DryRun prints the tasks that would run, in order.
func (r *Reporter) DryRun(run protocol.DryRun) { answer(r, run, dryRunText) }

// Tree prints a graph as a tree that repeats shared dependencies.
func (r *Reporter) Tree(graph protocol.Graph) { answer(r, graph, treeText) }

// Mermaid prints a graph as a Mermaid diagram in a Markdown fence.
func (r *Reporter) Mermaid(graph protocol.Graph) { answer(r, graph, mermaidText) }

// Explain prints why a task runs, what needs it and what it reads.
func (r *Reporter) Explain(explanation protocol.Explanation) { answer(r, explanation, explanationText) }

func dryRunText(p *palette, run protocol.DryRun) string {
	var b strings.Builder
	b.WriteString(p.bold.paint("Execution plan:") + "\n")
	for _, task := range run.Plan {
		b.WriteString(p.yellow.paint(">") + " Task " + p.label(task.Label))
		if len(task.Args) > 0 {
			b.WriteString(p.dim.paint(" (args: " + oneLine(strings.Join(task.Args, " ")) + ")"))
		}
		if len(task.ImplicitLabels) > 0 {
			b.WriteString(p.dim.paint(" (after " + oneLine(strings.Join(task.ImplicitLabels, ", ")) + " — implicit)"))
		}
		b.WriteString("\n")
	}
	return b.String()
}

// maxTreeDepth limits a tree's indentation. Without it, a long chain's output would grow quadratically.
const maxTreeDepth = 100

func treeText(p *palette, graph protocol.Graph) string {
	var b strings.Builder
	b.WriteString(p.bold.paint("Task graph:") + "\n")
	// indents[d] is what stands before the branch of a row at depth d+1.
	var indents [maxTreeDepth + 1]string
	for _, row := range graph.Tree {
		if depth := min(row.Depth, maxTreeDepth); depth > 0 {
			branch, trunk := "├─ ", "│  "
			if row.Last {
				branch, trunk = "└─ ", "   "
			}
			b.WriteString(indents[depth-1] + branch)
			indents[depth] = indents[depth-1] + trunk
		}
		b.WriteString(p.label(row.Label))
		if row.Implicit {
			b.WriteString(p.dim.paint(" (implicit)"))
		}
		if row.Elided {
			b.WriteString(p.dim.paint(" (*)"))
		}
		if row.Depth > maxTreeDepth {
			b.WriteString(p.dim.paint(fmt.Sprintf(" (depth %d)", row.Depth)))
		}
		b.WriteString("\n")
	}
	if graph.Abridged {
		const note = "(*) The full tree is too large, so a task's dependencies are listed only once."
		b.WriteString("\n" + p.dim.paint(note) + "\n")
	}
	return b.String()
}

func mermaidText(_ *palette, graph protocol.Graph) string {
	index := make(map[string]int, len(graph.Nodes))
	for i, node := range graph.Nodes {
		index[node.ID] = i
	}
	entities := strings.NewReplacer(`"`, "#quot;", "#", "#35;", "&", "#amp;", "<", "#lt;", ">", "#gt;", "`", "#96;")
	var b strings.Builder
	b.WriteString("```mermaid\ngraph TD\n")
	for i, node := range graph.Nodes {
		fmt.Fprintf(&b, "  t%d[\"%s\"]\n", i, entities.Replace(oneLine(node.Label)))
		implicit := slices.Sorted(slices.Values(node.ImplicitDependencies))
		for _, id := range node.Dependencies {
			arrow := "-->"
			if _, found := slices.BinarySearch(implicit, id); found {
				arrow = "-.->"
			}
			fmt.Fprintf(&b, "  t%d %s t%d\n", i, arrow, index[id])
		}
	}
	b.WriteString("```\n")
	return b.String()
}

func explanationText(p *palette, e protocol.Explanation) string {
	var b strings.Builder
	section := func(heading string, lines []string, otherwise string) {
		b.WriteString("\n" + p.bold.paint(heading) + "\n")
		for _, line := range lines {
			b.WriteString("  " + oneLine(line) + "\n")
		}
		if len(lines) == 0 {
			b.WriteString("  " + p.dim.paint(otherwise) + "\n")
		}
	}
	b.WriteString("Task: " + p.label(e.Label) + "\n")

	var reasons []string
	pulled := "Pulled in by:"
	if e.RequestedDirectly {
		reasons, pulled = append(reasons, "Requested directly on the command line."), "Also pulled in by:"
	}
	if len(e.PullPaths) > 0 {
		reasons = append(reasons, pulled)
	}
	for _, path := range e.PullPaths {
		reasons = append(reasons, "  "+strings.Join(path, " → "))
	}
	if e.MorePaths {
		reasons = append(reasons, "  … and more paths, too many to list")
	}
	section("Why it runs:", reasons, "Not requested, and no requested task needs it.")
	section("What depends on it:", e.Dependents, "Nothing depends on this task.")
	section("Inputs:", e.Inputs, "No declared inputs (always runs; not cacheable).")

	if len(e.Inputs) > 0 {
		note := "(caching enabled — a change to any input invalidates the cache)"
		switch {
		case !e.CachingEnabled:
			note = "(caching disabled — the task always runs)"
		case !e.Cacheable:
			note = "(no declared outputs — the task always runs)"
		}
		b.WriteString("  " + p.dim.paint(note) + "\n")
	}
	if slices.Contains(e.Inputs, string(protocol.DeclareAuto)) {
		section("What its last run used:", observedLines(e.Observed), "Nothing yet.")
	}
	if e.Cache != nil {
		section("Its next run:", forecastLines(*e.Cache), "")
	}
	if e.LastMiss != nil {
		section("Its last cache miss, at "+e.LastMiss.Time.Format(time.RFC3339)+":", reasonLines(e.LastMiss.Reasons), "")
	}
	return b.String()
}
