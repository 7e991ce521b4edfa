package mcpserver

import (
	"bytes"
	"encoding/json"
	"slices"

	"github.com/nadle-go/nadle/protocol"
)

// event is what the server reads of a line of --events.
type event struct {
	Type  protocol.EventType `json:"type"`
	Label string             `json:"label"`
	Tasks []struct {
		Label string `json:"label"`
		Kept  bool   `json:"kept"`
	} `json:"tasks"`
	Ports    []protocol.Port   `json:"ports"`
	Revision string            `json:"revision"`
	Progress protocol.Progress `json:"progress"`
	Unneeded bool              `json:"unneeded"`
}

// eventWriter takes a child's stdout under --events.
type eventWriter struct {
	listen     func(*event)
	unfinished []byte
}

func (w *eventWriter) Write(data []byte) (int, error) {
	for line := range bytes.Lines(data) {
		w.unfinished = append(w.unfinished, line...)
		if line[len(line)-1] != '\n' {
			break
		}
		// Output is most of the stream, and the logs have it.
		var e event
		if !bytes.HasPrefix(w.unfinished, []byte(`{"type":"output"`)) && json.Unmarshal(w.unfinished, &e) == nil {
			w.listen(&e)
		}
		w.unfinished = w.unfinished[:0]
	}
	return len(data), nil
}

// counts are a run's tasks by their outcome.
type counts struct {
	Done     int `json:"done"`
	UpToDate int `json:"upToDate,omitempty"`
	Cached   int `json:"cached,omitempty"`
	Failed   int `json:"failed,omitempty"`
	Canceled int `json:"canceled,omitempty"`
	// OnlyIf counts the tasks that their onlyIf skipped.
	OnlyIf int `json:"onlyIf,omitempty"`
	// Unneeded counts the services whose dependents did not have to run.
	Unneeded int `json:"unneeded,omitempty"`
}

func (c counts) ended() int {
	return c.Done + c.UpToDate + c.Cached + c.Failed + c.Canceled + c.OnlyIf + c.Unneeded
}

// run is what a child's events have told so far.
type run struct {
	scheduled int
	counts    counts
	// lenders holds, by label, the child of each service that was ready when this one started.
	lenders map[string]*child
	// services are its own that keep running until they are stopped, and borrowed the labels of those of lenders.
	services []serviceState
	borrowed []string
	// ready is closed once none of its own is starting.
	ready    chan struct{}
	wasReady bool
}

// The states of a service.
const (
	starting = "starting"
	ready    = "ready"
	stopped  = "stopped"
	failed   = "failed"
)

type serviceState struct {
	Task     string          `json:"task"`
	State    string          `json:"state" jsonschema:"starting, ready, stopped or failed"`
	Ports    []protocol.Port `json:"ports,omitempty"`
	revision string
}

func (r *run) record(e *event) {
	switch e.Type {
	case protocol.EventTasksScheduled:
		r.scheduled = len(e.Tasks)
		for _, task := range e.Tasks {
			switch {
			case !task.Kept:
			case r.lenders[task.Label] != nil:
				r.borrowed = append(r.borrowed, task.Label)
			default:
				r.services = append(r.services, serviceState{Task: task.Label, State: starting})
			}
		}
	case protocol.EventTaskStart:
		r.setState(e, starting)
	case protocol.EventTaskReady:
		r.setState(e, ready)
	case protocol.EventTaskFinish:
		r.counts.Done++
		r.setState(e, stopped)
	case protocol.EventTaskCanceled:
		r.counts.Canceled++
		r.setState(e, stopped)
	case protocol.EventTaskFailed:
		r.counts.Failed++
		r.setState(e, failed)
	case protocol.EventTaskUpToDate:
		r.counts.UpToDate++
	case protocol.EventTaskFromCache:
		r.counts.Cached++
	case protocol.EventTaskSkipped:
		if e.Unneeded {
			r.counts.Unneeded++
		} else {
			r.counts.OnlyIf++
		}
		r.setState(e, stopped)
	default:
	}
	serves := r.has(ready) || e.Type == protocol.EventTaskReady && len(r.borrowed) > 0
	if !r.wasReady && r.counts.Failed+r.counts.Canceled == 0 && serves && !r.has(starting) {
		r.wasReady = true
		close(r.ready)
	}
}

func (r *run) setState(e *event, state string) {
	if i := slices.IndexFunc(r.services, func(v serviceState) bool { return v.Task == e.Label }); i >= 0 {
		r.services[i] = serviceState{e.Label, state, e.Ports, e.Revision}
	}
}

func (r *run) has(state string) bool {
	return slices.ContainsFunc(r.services, func(v serviceState) bool { return v.State == state })
}

// startRun starts a child that runs tasks, and follows its events. The caller holds the lock.
func (s *server) startRun(purpose Purpose, line *command, p *progress) (*child, error) {
	c := &child{run: run{ready: make(chan struct{})}}
	line.set("events", "-")
	return c, s.start(c, purpose, line, &eventWriter{listen: func(e *event) {
		// The notification goes first, so that it cannot follow the result that this event releases.
		p.report(e, c.run.counts.ended(), c.run.scheduled)
		s.mu.Lock()
		defer s.mu.Unlock()
		c.run.record(e)
	}})
}
