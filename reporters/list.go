package reporters

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/charmbracelet/lipgloss"

	"github.com/nadle-go/nadle/internal/taskparam"
	"github.com/nadle-go/nadle/protocol"
)

// List prints tasks by group. The tasks of a group are adjacent.
func (r *Reporter) List(tasks []protocol.ListedTask) {
	if r.settings.Brief {
		answer(r, taskNames(tasks), taskNamesText)
	} else {
		answer(r, tasks, listText)
	}
}

// Workspaces prints the workspaces as a tree. One whose parent is not among them starts a tree of its own.
func (r *Reporter) Workspaces(workspaces []protocol.ListedWorkspace) {
	answer(r, workspaces, workspacesText)
}

func listText(p *palette, tasks []protocol.ListedTask) string {
	if len(tasks) == 0 {
		return "No tasks found\n"
	}
	var b strings.Builder
	for i, task := range tasks {
		if i == 0 || groupOf(task) != groupOf(tasks[i-1]) {
			group := oneLine(groupOf(task))
			first, size := utf8.DecodeRuneInString(group)
			heading := string(unicode.ToUpper(first)) + group[size:] + " tasks"
			b.WriteString("\n" + p.bold.paint(heading) + "\n")
			b.WriteString(p.bold.paint(strings.Repeat("-", lipgloss.Width(heading))) + "\n")
		}
		b.WriteString(p.green.paint(oneLine(task.Label)))
		if task.Description != nil && *task.Description != "" {
			b.WriteString(" - " + p.yellow.paint(oneLine(*task.Description)))
		}
		b.WriteString("\n")
		for _, name := range taskparam.Names(task.Params) {
			b.WriteString("  " + paramText(p, name, task.Params[name]) + "\n")
		}
	}
	return strings.TrimPrefix(b.String(), "\n")
}

func paramText(p *palette, name string, param protocol.Param) string {
	note := "required"
	if param.Default != nil {
		note = "default: " + shellWord(*param.Default)
	}
	text := oneLine(taskparam.Usage(name, param)) + p.dim.paint(" ("+oneLine(note)+")")
	if param.Description != "" {
		text += " - " + p.yellow.paint(oneLine(param.Description))
	}
	return text
}

func groupOf(task protocol.ListedTask) string {
	if task.Group == nil || oneLine(*task.Group) == "" {
		return "Uncategorized"
	}
	return *task.Group
}

func workspacesText(p *palette, workspaces []protocol.ListedWorkspace) string {
	if len(workspaces) == 0 {
		return "No workspaces found\n"
	}
	listed, children := map[string]bool{}, map[string][]protocol.ListedWorkspace{}
	for _, workspace := range workspaces {
		listed[workspace.ID] = true
		if workspace.Parent != nil {
			children[*workspace.Parent] = append(children[*workspace.Parent], workspace)
		}
	}
	var b strings.Builder
	b.WriteString(p.bold.paint("Available workspaces:") + "\n\n")
	var branch func(workspace protocol.ListedWorkspace, lead, indent string)
	branch = func(workspace protocol.ListedWorkspace, lead, indent string) {
		b.WriteString(lead + p.yellow.paint(oneLine(workspace.ID)))
		if workspace.Label != "" && workspace.Label != workspace.ID {
			b.WriteString(p.dim.paint(" (alias: " + oneLine(workspace.Label) + ")"))
		}
		b.WriteString("\n")
		for i, child := range children[workspace.ID] {
			if i == len(children[workspace.ID])-1 {
				branch(child, indent+"└── Workspace ", indent+"    ")
			} else {
				branch(child, indent+"├── Workspace ", indent+"│   ")
			}
		}
	}
	for _, workspace := range workspaces {
		if workspace.Parent == nil {
			branch(workspace, "Root workspace ", "")
		} else if !listed[*workspace.Parent] {
			branch(workspace, "Workspace ", "")
		}
	}
	return b.String()
}
