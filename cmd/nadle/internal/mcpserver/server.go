// Package mcpserver is nadle --mcp, a Model Context Protocol server on the standard streams.
//
// Invariants:
//   - It never loads a project. Each call starts a child nadle, which gets all of the server's flags.
//   - A tool's argument is a flag's value after "=", a name that cannot start a flag, or a word after "--".
//   - A child stops when its stdin ends, so it cannot outlive the server, however that ends.
//   - Nothing is set up before Serve, since every worker is this binary too.
package mcpserver

import (
	"context"
	"encoding/json"
	"errors"
	"reflect"
	"sync"

	"github.com/google/jsonschema-go/jsonschema"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/process"
)

type server struct {
	// ctx ends when the server shuts down.
	ctx context.Context
	// flags are the server's own, each spelled --name=value.
	flags []string

	// mu guards the fields below, and each child's account of its run.
	mu sync.Mutex
	// children holds those that have not ended, by process id.
	children map[int]*child
	// services holds the last child that start_service started for each name.
	services map[string]*child
}

// Serve answers a client until it leaves or ctx ends, and then ends every process that its calls have started.
func Serve(ctx context.Context, version string, flags []string) error {
	process.AdoptOrphans()
	ctx, cancel := context.WithCancel(ctx)
	s := &server{
		ctx: ctx, flags: flags,
		children: map[int]*child{}, services: map[string]*child{},
	}
	defer s.endProcesses()
	defer cancel()

	sdk := mcp.NewServer(&mcp.Implementation{Name: "nadle", Version: version}, &mcp.ServerOptions{
		Capabilities: &mcp.ServerCapabilities{Tools: &mcp.ToolCapabilities{}},
	})
	s.addTools(sdk)
	// A client that has stopped reading can block the session for ever, so a signal does not wait for it.
	ended := make(chan error, 1)
	go func() { ended <- sdk.Run(context.WithoutCancel(ctx), &mcp.StdioTransport{}) }()
	select {
	case err := <-ended:
		return err
	case <-ctx.Done():
		return nil
	}
}

func (s *server) addTools(sdk *mcp.Server) {
	reads := &mcp.ToolAnnotations{ReadOnlyHint: true, IdempotentHint: true, OpenWorldHint: new(false)}
	// A task may do anything.
	runs := &mcp.ToolAnnotations{DestructiveHint: new(true), OpenWorldHint: new(true)}
	stops := &mcp.ToolAnnotations{DestructiveHint: new(false), IdempotentHint: true, OpenWorldHint: new(false)}

	add(sdk, "list_tasks", reads, s.listTasks, "List the project's tasks: each name once, with the number of workspaces "+
		"that have it. Changes nothing.")
	add(sdk, "run_tasks", runs, s.runTasks, "Run tasks and their dependencies, or restore them from the cache. "+
		"Uses the services of start_service. May change files. A failure comes with the numbered log lines that tell "+
		"its cause, files and lines, and a REPRO command.")
	add(sdk, "read_log", reads, s.readLog, "Read numbered lines of a task's last log, or of a running service's. "+
		"Changes nothing.")
	add(sdk, "explain", reads, s.explain, "Say why a task runs, what it reads, whether it would miss the cache now "+
		"and why, and why it last did. Changes nothing.")
	add(sdk, "start_service", runs, s.startService, "Start a service, such as a dev server, after its dependencies. "+
		"Returns once it is ready, with its ports. It runs until stop_service or the end of this session. May change files.")
	add(sdk, "stop_service", stops, s.stopService, "Stop a service, those started along with it, and those that need it.")
	add(sdk, "service_status", reads, s.serviceStatus, "Give the state and ports of the services from start_service, "+
		"and the cause if one has failed. Changes nothing.")
}

// add registers a tool. Its result is structured, and the same JSON is its text for clients that show only that.
func add[In, Out any](
	sdk *mcp.Server, name string, effects *mcp.ToolAnnotations,
	handle func(context.Context, *mcp.CallToolRequest, In) (Out, error), description string,
) {
	tool := &mcp.Tool{
		Name: name, Description: description, Annotations: effects,
		InputSchema: schemaOf[In](false), OutputSchema: schemaOf[Out](true),
	}
	mcp.AddTool(sdk, tool, func(ctx context.Context, call *mcp.CallToolRequest, in In) (*mcp.CallToolResult, Out, error) {
		out, err := handle(ctx, call, in)
		if err != nil {
			return nil, out, err
		}
		result := &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: encode(out)}}}
		if outcome, ok := any(out).(interface{ failed() bool }); ok {
			result.IsError = outcome.failed()
		}
		return result, out, nil
	})
}

// schemaOf gives each member one type, since some clients refuse a list of types such as ["null", "array"]. A
// result's schema gives only the names and types: a later version may add members, and the list of tools stays short.
func schemaOf[T any](isResult bool) *jsonschema.Schema {
	either := func(a, b *jsonschema.Schema) *jsonschema.Schema {
		return &jsonschema.Schema{AnyOf: []*jsonschema.Schema{a, b}}
	}
	of := func(name string) *jsonschema.Schema { return &jsonschema.Schema{Type: name} }
	schema, err := jsonschema.For[T](&jsonschema.ForOptions{TypeSchemas: map[reflect.Type]*jsonschema.Schema{
		reflect.TypeFor[json.RawMessage]():   of("object"),
		reflect.TypeFor[protocol.Forecast](): of("object"),
		reflect.TypeFor[protocol.Miss]():     of("object"),
		reflect.TypeFor[selectors]():         either(of("string"), &jsonschema.Schema{Type: "array", Items: of("string")}),
		reflect.TypeFor[baseRef]():           either(of("boolean"), of("string")),
	}})
	if err != nil {
		panic(err) // The types are our own.
	}
	simplify(schema, isResult)
	return schema
}

func simplify(schema *jsonschema.Schema, isResult bool) {
	if isResult {
		schema.AdditionalProperties, schema.Required = nil, nil
	}
	if len(schema.Types) == 2 {
		schema.Type, schema.Types = schema.Types[1], nil
	}
	if schema.Items != nil {
		simplify(schema.Items, isResult)
	}
	for _, member := range schema.Properties {
		simplify(member, isResult)
	}
}

var errShuttingDown = errors.New("The server is shutting down.")
