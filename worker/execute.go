package worker

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
	"github.com/nadle-go/nadle/worker/process"
)

// execution is one dispatch.
type execution struct {
	*services
	*protocol.Execute
	// env is the whole environment of the task's body.
	env []string
	// options are those in the cache key.
	options json.RawMessage
	// ready is a body that was prepared before its attempt.
	ready *body
	// confinedSeen is set if the task is observed in a sandbox, and confinedAttempts counts those sandboxes.
	confinedSeen     *observe.Result
	confinedAttempts int
	// footprint is set once the task has run under --verify.
	footprint *protocol.Footprint
}

func execute(ctx context.Context, s *services, dispatch *protocol.Execute) (result protocol.Result, err error) {
	s.dir = dispatch.WorkspaceDir
	// The dispatch may go on to a sandbox, which must not learn the secrets of other tasks.
	masks := dispatch.Masks
	dispatch.Masks = nil
	dispatch.Task.Env, dispatch.FileEnv = slices.Concat(dispatch.FileEnv, dispatch.Task.Env), nil
	e := &execution{services: s, Execute: dispatch, options: dispatch.Task.Options}
	e.env = process.Environment(s.worker.env, dispatch.Task.Env)
	if dispatch.Task.Observed() {
		defer limitHeap()()
	}
	if err := e.begin(); err != nil {
		return result, err
	}
	if dispatch.Ask {
		return e.askCondition(ctx)
	}
	if dispatch.Task.OptionsFunction {
		// The key needs the options, so even a cache hit needs a host.
		ready, err := e.prepare(ctx)
		if err != nil {
			return result, err
		}
		e.ready, e.options = &ready, e.withoutPorts(e.options)
		defer func() {
			if e.ready != nil {
				ready.release()
			}
		}()
	}

	var fetch cache.Fetch
	if dispatch.Fetch {
		fetch = s.Fetch
	}
	entry, err := s.worker.cache.Check(ctx, dispatch, e.options, e.env, s.say, fetch)
	if err != nil {
		return result, err
	}
	defer entry.Close()
	result.Key = entry.Key()
	var failure error
	switch outcome := entry.Verdict.Outcome; {
	case dispatch.Key != "" && dispatch.Key != result.Key,
		dispatch.Probe && outcome != protocol.UpToDate && outcome != protocol.FromCache:
		result.Declined, result.KeyParts = true, entry.KeyParts()
		return result, nil
	case outcome == protocol.UpToDate:
		s.Send(protocol.KindUpToDate, entry.Verdict)
	case outcome == protocol.FromCache:
		s.Send(protocol.KindFromCache, entry.Verdict)
	default:
		s.entry = entry
		s.Flush()
		entry.Mask(masks)
		entry.MaskEnvironment(slices.Concat(e.env, e.PortEnv))
		s.Record(entry.Print)
		failure = e.observedAttempts(ctx)
		if err := s.Drain(); err != nil {
			return result, err
		}
		s.Record(nil)
		if failure == nil && dispatch.Task.Interactive && outcome == protocol.CacheMiss {
			entry.Withhold("it is interactive, and no key holds what is typed")
		}
		result.Footprint = e.footprint
	}
	result.Fingerprint, result.Log, err = entry.Finish(ctx, failure == nil)
	// An observed task has its key only now.
	result.Key, result.ListKey, result.Saved = entry.Key(), entry.ListKey(), entry.Saved()
	if failure != nil {
		return result, failure
	}
	return result, err
}

// begin prepares the worker for its dispatch, before any process starts.
func (e *execution) begin() error {
	if e.Terminal != (protocol.TerminalSize{}) {
		e.UseTerminal(e.Terminal)
	} else if e.Setup.Color && (e.Task.Script || e.Task.Type == "ScriptTask") {
		e.UseColors()
	}
	if e.Task.Service == nil {
		return nil
	}
	return e.BecomeService()
}
