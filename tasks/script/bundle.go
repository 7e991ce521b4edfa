// Package script runs a project's configs, and the tasks and plugins that they define, in a Node process: the host. Its
// names are exported only so that other packages of this module can import them.
//
// Invariants:
//   - Nothing is written to disk, and nothing has to be installed in the project.
//   - A host does one job at a time. What it prints during a job reaches that
//     job's Services, in order, before the job returns; anything else is dropped.
//   - A job ends when its code settles, can never settle, or its process dies.
//     Time limits are the caller's, who enforces them with Kill.
//   - The host waits for the answer to each of its requests, so they are handled
//     in the order in which the task made them.
package script

import (
	"embed"
	"encoding/json"
	"fmt"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/evanw/esbuild/pkg/api"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/script/internal/modules"
	"github.com/nadle-go/nadle/tasks/script/record"
)

//go:embed host/*.ts nadle/*.ts
var typescript embed.FS

// bundleVersion changes with the layout of a bundle.
const bundleVersion = 1

// bundle is all the code that a host may need.
type bundle struct {
	Version int `json:"version"`
	// Runtime is the host's program, with the nadle module.
	Runtime    string         `json:"runtime"`
	Workspaces []workspace    `json:"workspaces"`
	Graph      *modules.Graph `json:"graph"`
	// Terminals is what the configs see as isTTY, in every host that evaluates them.
	Terminals protocol.StreamTerminals `json:"terminals,omitzero"`
	// Partial is true if the load is of some workspaces only. The others have no Entry.
	Partial bool `json:"partial,omitempty"`
	// Basis is a hash of the files that the load read. It keeps a host from being reused
	// if it has evaluated the same code on other data.
	Basis string `json:"basis,omitempty"`
	// Facts are what compiling has read. A load moves them to its record.
	Facts []record.Fact `json:"facts,omitempty"`
}

type workspace struct {
	protocol.WorkspaceConfig
	// Entry is the real path of File.
	Entry string `json:"entry,omitempty"`
}

// Bundle compiles a project's configs and what they import, for Start. It needs
// no Node. A broken config is reported when a host evaluates it.
func Bundle(load protocol.Load) (json.RawMessage, error) {
	runtime, err := buildRuntime()
	if err != nil {
		return nil, err
	}
	b := bundle{Version: bundleVersion, Runtime: runtime, Partial: load.Only != nil, Terminals: load.Terminals}
	disk := record.NewDisk(nil)
	var entries []string
	for _, config := range load.Workspaces {
		w := workspace{WorkspaceConfig: config}
		if config.File != "" && (!b.Partial || config.ID == protocol.RootWorkspace || slices.Contains(load.Only, config.ID)) {
			disk.Note(config.File, record.Statted)
			if w.Entry, err = filepath.EvalSymlinks(config.File); err != nil {
				return nil, protocol.Failf(protocol.ConfigurationError, "Cannot read the config %s: %v", config.File, err)
			}
			entries = append(entries, w.Entry)
		}
		b.Workspaces = append(b.Workspaces, w)
	}
	b.Graph = modules.Build(load.Root, entries, disk)
	b.Facts = disk.Facts()
	return json.Marshal(b)
}

func (b *bundle) sources() map[string][]string {
	sources := make(map[string][]string, len(b.Workspaces))
	for _, w := range b.Workspaces {
		if w.Entry != "" {
			sources[w.ID] = b.Graph.Sources(w.Entry)
		}
	}
	return sources
}

// buildRuntime bundles the embedded TypeScript into one script.
func buildRuntime() (string, error) {
	const namespace = "nadle"
	embedded := func(build api.PluginBuild) {
		build.OnResolve(api.OnResolveOptions{Filter: "."}, func(args api.OnResolveArgs) (api.OnResolveResult, error) {
			if strings.HasPrefix(args.Path, "node:") {
				return api.OnResolveResult{Path: args.Path, External: true}, nil
			}
			name := path.Join(path.Dir(args.Importer), strings.TrimSuffix(args.Path, ".js")+".ts")
			return api.OnResolveResult{Path: name, Namespace: namespace}, nil
		})
		ours := api.OnLoadOptions{Filter: ".", Namespace: namespace}
		build.OnLoad(ours, func(args api.OnLoadArgs) (api.OnLoadResult, error) {
			source, err := typescript.ReadFile(args.Path)
			return api.OnLoadResult{Contents: new(string(source)), Loader: api.LoaderTS}, err
		})
	}
	result := api.Build(api.BuildOptions{
		Stdin:         &api.StdinOptions{Contents: `"use strict"; import "./host/main.js";`},
		AbsWorkingDir: "/",
		Bundle:        true,
		Format:        api.FormatCommonJS,
		Platform:      api.PlatformNode,
		Target:        api.ES2022,
		Plugins:       []api.Plugin{{Name: namespace, Setup: embedded}},
	})
	if len(result.Errors) > 0 {
		return "", fmt.Errorf("building the Node host: %s", result.Errors[0].Text)
	}
	return string(result.OutputFiles[0].Contents), nil
}
