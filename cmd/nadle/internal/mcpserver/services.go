package mcpserver

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

type startInput struct {
	Task   string `json:"task" jsonschema:"The exact name of a service, or of a task that only depends on services"`
	Params params `json:"params,omitempty" jsonschema:"Values for the params that list_tasks shows"`
}

type stopInput struct {
	Task string `json:"task" jsonschema:"A name that start_service took or returned"`
}

type statusInput struct {
	Task string `json:"task,omitempty" jsonschema:"Leave it out for all services"`
}

// serviceResult describes services. For those that have failed it has what run_tasks would.
type serviceResult struct {
	Services []serviceState    `json:"services"`
	Omitted  int               `json:"omitted,omitempty"`
	Output   string            `json:"output,omitempty"`
	Failures []json.RawMessage `json:"failures,omitempty"`
	notReady bool
}

func (r serviceResult) failed() bool { return r.notReady }

func (s *server) startService(ctx context.Context, call *mcp.CallToolRequest, in startInput) (serviceResult, error) {
	s.settle()
	s.mu.Lock()
	c := s.serviceChild(in.Task)
	// Only the call that starts a service stops it on a cancel.
	first := c == nil || c.state != nil
	if first {
		var err error
		line := &command{tasks: []string{in.Task}, params: in.Params}
		if c, err = s.startRun(Service, line, &progress{ctx: ctx, call: call}); err != nil {
			s.mu.Unlock()
			return serviceResult{}, err
		}
		s.services[in.Task], c.params = c, in.Params
	}
	s.mu.Unlock()
	if !maps.Equal(c.params, in.Params) {
		return serviceResult{}, fmt.Errorf("%s is running with other params. Use stop_service first.", in.Task)
	}
	select {
	case <-c.run.ready:
	case <-c.ended:
	case <-ctx.Done():
		if first {
			c.stop()
		}
		return serviceResult{}, ctx.Err()
	}
	result := s.describe(c)
	result.notReady = !slices.ContainsFunc(result.Services, func(v serviceState) bool { return v.State == ready })
	s.mu.Lock()
	defer s.mu.Unlock()
	if result.notReady && result.Output == "" && c.run.counts.OnlyIf > 0 {
		result.Output = "Its onlyIf keeps it from starting."
	}
	return result, nil
}

func (s *server) stopService(_ context.Context, _ *mcp.CallToolRequest, in stopInput) (serviceResult, error) {
	c, err := s.startedService(in.Task)
	if err != nil {
		return serviceResult{}, err
	}
	return s.describe(s.stopWithBorrowers(c)...), nil
}

func (s *server) serviceStatus(_ context.Context, _ *mcp.CallToolRequest, in statusInput) (serviceResult, error) {
	s.settle()
	if in.Task != "" {
		c, err := s.startedService(in.Task)
		if err != nil {
			return serviceResult{}, err
		}
		return s.describe(c), nil
	}
	s.mu.Lock()
	var all []*child
	for _, name := range slices.Sorted(maps.Keys(s.services)) {
		// A name that was refused has no services.
		if c := s.services[name]; len(c.run.services) > 0 {
			all = append(all, c)
		}
	}
	s.mu.Unlock()
	return s.describe(all...), nil
}

// settle waits for the children that have no service left, since they tell the cause only as they end.
func (s *server) settle() {
	s.mu.Lock()
	var ending []*child
	for _, c := range s.services {
		if len(c.run.services) > 0 && !c.run.has(starting) && !c.run.has(ready) {
			ending = append(ending, c)
		}
	}
	s.mu.Unlock()
	// A task that came with a service may still be running.
	ctx, cancel := context.WithTimeout(s.ctx, 10*time.Second)
	defer cancel()
	for _, c := range ending {
		select {
		case <-c.ended:
		case <-ctx.Done():
		}
	}
}

func (s *server) startedService(name string) (*child, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.serviceChild(name); c != nil {
		return c, nil
	}
	return nil, fmt.Errorf("No service %.100q has been started. service_status lists those that were.", name)
}

// serviceChild returns the child that was started for a name or runs a service with that label, or nil. It prefers one
// that has not ended. The caller holds the lock.
func (s *server) serviceChild(name string) (found *child) {
	for started, c := range s.services {
		matches := started == name ||
			slices.ContainsFunc(c.run.services, func(v serviceState) bool { return v.Task == name })
		if matches && (found == nil || found.state != nil && (c.state == nil || started == name)) {
			found = c
		}
	}
	return found
}

// states returns a child's own services. The caller holds the lock.
func (c *child) states() []serviceState {
	states := slices.Clone(c.run.services)
	for i, v := range states {
		if c.state != nil && (v.State == starting || v.State == ready) {
			states[i].State, states[i].Ports = stopped, nil
			if c.broke() {
				states[i].State = failed
			}
		}
	}
	return states
}

func (c *child) broke() bool {
	return c.state != nil && !c.state.Success() && (c.run.counts.Failed > 0 || !c.stopped)
}

// describe lists the children's services, and then those that they have borrowed. It tells the cause of the first
// failure only, which keeps the result brief.
func (s *server) describe(children ...*child) serviceResult {
	s.mu.Lock()
	defer s.mu.Unlock()
	result := serviceResult{Services: []serviceState{}}
	for _, c := range children {
		result.Services = append(result.Services, c.states()...)
		if c.broke() && result.Output == "" {
			result.Output, result.Failures = c.report()
		}
	}
	for _, c := range children {
		for _, label := range c.run.borrowed {
			if c.state == nil && !slices.ContainsFunc(result.Services, func(v serviceState) bool { return v.Task == label }) {
				lent := c.run.lenders[label].states()
				result.Services = append(result.Services,
					slices.DeleteFunc(lent, func(v serviceState) bool { return v.Task != label })...)
			}
		}
	}
	const least = 500
	room := resultBytes - len(result.Output) - len(encode(result.Failures))
	result.Services, result.Omitted = fitting(result.Services, max(room, least))
	return result
}
