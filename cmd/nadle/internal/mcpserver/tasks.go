package mcpserver

import (
	"context"
	"encoding/json"
	"errors"
	"strings"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

type runInput struct {
	Tasks     []string  `json:"tasks" jsonschema:"Exact names, such as build or web:build. They run in this order."`
	Params    params    `json:"params,omitempty" jsonschema:"Values for the params that list_tasks shows"`
	Filter    selectors `json:"filter,omitempty" jsonschema:"Only these workspaces, in pnpm's syntax: web, web..., ./dir"`
	Affected  baseRef   `json:"affected,omitzero" jsonschema:"Only what changed since a git ref. true: the base branch"`
	Arguments []string  `json:"arguments,omitempty" jsonschema:"Words for the commands of the named tasks"`
	Continue  bool      `json:"continue,omitempty" jsonschema:"Go on after a failure, to see all failures"`
	Timeout   string    `json:"timeout,omitempty" jsonschema:"Bounds each task that has no timeout, such as 30s or 5m"`
}

type runResult struct {
	OK       bool              `json:"ok"`
	Counts   counts            `json:"counts"`
	Output   string            `json:"output"`
	Failures []json.RawMessage `json:"failures,omitempty" jsonschema:"One for each cause, with its diagnostics"`
}

func (r runResult) failed() bool { return !r.OK }

func (s *server) runTasks(ctx context.Context, call *mcp.CallToolRequest, in runInput) (runResult, error) {
	if len(in.Tasks) == 0 {
		return runResult{}, errors.New("Name at least one task. list_tasks has their names.")
	}
	line := &command{tasks: in.Tasks, params: in.Params, arguments: in.Arguments}
	line.narrow(in.Filter, in.Affected)
	line.set("timeout", in.Timeout)
	if in.Continue {
		line.set("continue", "true")
	}
	s.mu.Lock()
	c, err := s.startRun(Tasks, line, &progress{ctx: ctx, call: call})
	s.mu.Unlock()
	if err != nil {
		return runResult{}, err
	}
	c.await(ctx)
	result := runResult{OK: c.state.Success(), Counts: c.run.counts}
	result.Output, result.Failures = c.report()
	return result, nil
}

// report splits what an ended child has printed under --brief into its text and the records of its failures.
func (c *child) report() (output string, records []json.RawMessage) {
	var text strings.Builder
	if !c.state.Exited() {
		text.WriteString("nadle ended unexpectedly (" + c.state.String() + ").\n")
	}
	for line := range strings.Lines(strings.ToValidUTF8(string(c.stderr.data), "")) {
		if strings.HasPrefix(line, `{"errorCode":`) && json.Valid([]byte(line)) {
			records = append(records, json.RawMessage(line))
		} else if line != "Run nadle --help for the flags.\n" {
			text.WriteString(line)
		}
	}
	return narrowed(strings.TrimSpace(text.String()), textBytes-len(encode(records))), records
}
