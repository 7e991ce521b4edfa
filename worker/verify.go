package worker

import (
	"context"
	"encoding/json"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/protocol"
)

// observation returns the options with which to observe the task, or nil, and the function that takes what was seen.
// Both the cache and --verify may want that.
func (e *execution) observation(ctx context.Context) (*observe.Options, func(observe.Result)) {
	options, toCache := e.entry.Observing(), e.entry.Observed
	if !e.Verify {
		return options, toCache
	}
	if options == nil {
		options, toCache = &observe.Options{Unhashed: func(string) bool { return true }}, func(observe.Result) {}
	}
	return options, func(seen observe.Result) {
		toCache(seen)
		e.footprint = e.entry.Footprint(ctx, seen, e.env)
		if seen.Hindered != "" {
			e.footprint.Incomplete = seen.Hindered
		}
		if encoded, _ := json.Marshal(e.footprint); len(encoded) > protocol.MaxPayload/2 {
			e.footprint = &protocol.Footprint{Incomplete: "it used too many of the project's files to list them"}
		}
	}
}
