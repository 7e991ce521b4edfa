package mcpserver

import (
	"context"
	"encoding/json"
	"slices"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/nadle-go/nadle/protocol"
)

type listInput struct {
	Filter selectors `json:"filter,omitempty" jsonschema:"Only these workspaces, as in run_tasks"`
	Search string    `json:"search,omitempty" jsonschema:"Only the names that hold this text"`
}

type listResult struct {
	Tasks   []json.RawMessage `json:"tasks"`
	Omitted int               `json:"omitted,omitempty" jsonschema:"Names that did not fit. Use search or filter."`
}

func (s *server) listTasks(ctx context.Context, _ *mcp.CallToolRequest, in listInput) (result listResult, err error) {
	line := &command{flags: []string{"--list=true", "--json=true"}}
	line.narrow(in.Filter, baseRef{})
	if err = s.queryJSON(ctx, line, &result.Tasks); err != nil {
		return result, err
	}
	result.Tasks = slices.DeleteFunc(result.Tasks, func(entry json.RawMessage) bool {
		var task struct{ Name string }
		return json.Unmarshal(entry, &task) != nil || !strings.Contains(task.Name, in.Search)
	})
	result.Tasks, result.Omitted = fitting(result.Tasks, resultBytes)
	return result, nil
}

func (s *server) queryJSON(ctx context.Context, line *command, result any) error {
	document, err := s.query(ctx, line)
	if err != nil {
		return err
	}
	return json.Unmarshal(document, result)
}

type logInput struct {
	Task  string `json:"task" jsonschema:"An exact name, such as web:build"`
	Grep  string `json:"grep,omitempty" jsonschema:"Only the lines that match this regular expression (RE2)"`
	Lines string `json:"lines,omitempty" jsonschema:"120-180, 120-, or 50 for the last fifty, which is the default"`
}

type logResult struct {
	Log string `json:"log"`
}

func (s *server) readLog(ctx context.Context, _ *mcp.CallToolRequest, in logInput) (logResult, error) {
	if err := checkName(in.Task); err != nil {
		return logResult{}, err
	}
	if in.Grep == "" && in.Lines == "" {
		in.Lines = "50"
	}
	line := &command{}
	line.set("logs", in.Task)
	line.set("grep", in.Grep)
	line.set("lines", in.Lines)
	log, err := s.query(ctx, line)
	return logResult{narrowed(string(log), textBytes)}, err
}

type explainInput struct {
	Task   string   `json:"task" jsonschema:"The exact name of one task, such as web:build"`
	Tasks  []string `json:"tasks,omitempty" jsonschema:"Tasks as for run_tasks, to learn how they lead to this one"`
	Params params   `json:"params,omitempty" jsonschema:"Values for the params that list_tasks shows"`
}

type explainResult struct {
	Label             string             `json:"label"`
	RequestedDirectly bool               `json:"requestedDirectly"`
	PullPaths         [][]string         `json:"pullPaths" jsonschema:"Chains of dependencies from tasks to this one"`
	Dependents        []string           `json:"dependents"`
	Inputs            []string           `json:"inputs"`
	CachingEnabled    bool               `json:"cachingEnabled"`
	Cache             *protocol.Forecast `json:"cache,omitempty" jsonschema:"Its next run. Tasks in after may alter it."`
	LastMiss          *protocol.Miss     `json:"lastMiss,omitempty"`
	Omitted           int                `json:"omitted,omitempty" jsonschema:"Entries of the lists that did not fit"`
}

func (s *server) explain(ctx context.Context, _ *mcp.CallToolRequest, in explainInput) (r explainResult, err error) {
	if err = checkName(in.Task); err != nil {
		return r, err
	}
	line := &command{flags: []string{"--json=true", "--why=true"}, tasks: in.Tasks, params: in.Params}
	line.set("explain", in.Task)
	if err = s.queryJSON(ctx, line, &r); err != nil {
		return r, err
	}
	shorten(&r.PullPaths, &r.Omitted)
	shorten(&r.Dependents, &r.Omitted)
	shorten(&r.Inputs, &r.Omitted)
	if r.Cache != nil {
		shorten(&r.Cache.Reasons, &r.Omitted)
		shorten(&r.Cache.After, &r.Omitted)
	}
	if r.LastMiss != nil {
		shorten(&r.LastMiss.Reasons, &r.Omitted)
	}
	return r, nil
}

// shorten cuts one of an explanation's six lists to its share of the result.
func shorten[T any](list *[]T, omitted *int) {
	first, rest := fitting(*list, resultBytes/6)
	*list, *omitted = first, *omitted+rest
}
