package main

import (
	"context"
	_ "embed"
	"encoding/json"
	"reflect"

	"github.com/alecthomas/kong"

	"github.com/nadle-go/nadle/internal/taskfield"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/reporters"
)

//go:embed task.schema.json
var taskSchema []byte

type capabilities struct {
	Version string                 `json:"version"`
	Flags   []flagCapability       `json:"flags"`
	Tasks   []protocol.TaskSummary `json:"tasks"`
	Config  json.RawMessage        `json:"config"`
}

type flagCapability struct {
	Name        string   `json:"name"`
	Type        string   `json:"type"`
	Description string   `json:"description"`
	Default     any      `json:"default,omitempty"`
	Choices     []string `json:"choices,omitempty"`
	Aliases     []string `json:"aliases"`
}

func (inv *invocation) capabilities(context.Context) error {
	if inv.line.Brief {
		inv.reporter.JSON(inv.briefCapabilities())
		return nil
	}
	inv.reporter.JSON(capabilities{version, describeFlags(), inv.session.SortedTasks(), taskSchema})
	return nil
}

// briefCapabilities has the names of the flags, the tasks and a task's fields.
func (inv *invocation) briefCapabilities() any {
	var flags []string
	for _, flag := range inv.line.parser.Model.Flags {
		flags = append(flags, flag.Name)
	}
	var fields []string
	for _, field := range taskfield.YAML() {
		fields = append(fields, field.Name)
	}
	return map[string]any{
		"version": version, "flags": flags, "tasks": reporters.TaskNames(inv.session.List()), "taskFields": fields,
	}
}

func describeFlags() []flagCapability {
	defaults := newCommandLine()
	_ = defaults.parse(nil) // An empty command line is valid, and leaves every flag at its default.
	var described []flagCapability
	for _, flag := range defaults.parser.Model.Flags {
		one := flagCapability{Name: flag.Name, Type: typeOf(flag), Description: about(flag), Choices: choices(flag)}
		one.Aliases = []string{}
		// The footer's default depends on where the output goes.
		if flag.HasDefault || (flag.IsBool() && flag.Name != "footer") {
			one.Default = flag.Target.Interface()
		}
		if flag.Short != 0 {
			one.Aliases = append(one.Aliases, string(flag.Short))
		}
		described = append(described, one)
	}
	return described
}

func typeOf(flag *kong.Flag) string {
	switch flag.Target.Kind() {
	case reflect.Bool:
		return "boolean"
	case reflect.Int:
		return "number"
	case reflect.Slice:
		return "string[]"
	default:
		return "string"
	}
}
