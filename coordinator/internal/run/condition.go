package run

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/coordinator/internal/workers"
	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/internal/interpreter"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// askCondition reports whether a task's onlyIf lets it run. If not, it returns the task's outcome, which has no Type
// after a cancel.
func (s *scheduler) askCondition(
	ctx, taskCtx context.Context, dispatch protocol.Execute,
) (outcome protocol.Event, runs bool) {
	if dispatch.Task.OnlyIf == nil {
		return outcome, true
	}
	t := s.newTaskRun(&dispatch)
	receive := func(from workers.Worker, frame protocol.Frame) error { return t.receive(ctx, taskCtx, from, frame) }
	question := questionOf(dispatch)
	var result protocol.Result
	var err error
	switch {
	case dispatch.Invalid != "":
		err = errors.New(dispatch.Invalid)
	case dispatch.Task.Service != nil:
		// A service does not wait for one of the tasks' workers.
		job := workers.Job{Kind: protocol.KindExecute, Message: question, Script: question.Task.OnlyIf.Line == ""}
		job = s.pool.Dedicate(job)
		job.Receive = receive
		result, err = s.pool.Do(taskCtx, job)
	default:
		result, err = s.execution.Do(taskCtx, question, receive)
	}
	t.endAttempt()
	if err != nil {
		result.Failure = protocol.AsFailure(err)
	}
	if result.Failure != nil || result.Canceled {
		return t.outcome(result), false
	}
	return t.labeled(protocol.Event{Type: protocol.EventTaskSkipped}), !result.Skipped
}

// questionOf returns the dispatch of a task whose body is the condition. It has the real task's folder, variables,
// timeout, limits and sandbox.
func questionOf(dispatch protocol.Execute) *protocol.Execute {
	task := *dispatch.Task
	task.Body, task.Type, task.Plugin, task.Options, task.OptionsFunction = protocol.BodyScript, "", "", nil, false
	task.Inputs, task.Outputs, task.Service, task.Script = nil, nil, nil, false
	if line := task.OnlyIf.Line; line != "" {
		task.Body, task.Type = protocol.BodyGo, "ShellTask"
		options := map[string]any{"line": line}
		// The condition is a shell line even if the task's own text is Python.
		if _, isShell := interpreter.Of("", task.Shell); isShell && task.Shell != nil {
			options["shell"] = task.Shell
		}
		task.Options, _ = json.Marshal(options) // Any such value can be encoded.
		if !strings.Contains(line, "$@") {
			// They would be added to the end of the line.
			dispatch.Args = nil
		}
	}
	dispatch.Task, dispatch.Ask, dispatch.Verify = &task, true, false
	return &dispatch
}

// skippedFingerprint returns what a skipped task adds to its dependents' keys. They read its outputs as they are.
func (s *scheduler) skippedFingerprint(ctx context.Context, dispatch *protocol.Execute) string {
	if !s.setup.Options.Cache || len(dispatch.Task.Outputs) == 0 {
		return cache.FingerprintOf(dispatch.Dependencies)
	}
	fingerprint, err := s.cache.OutputsFingerprint(ctx, dispatch)
	if err != nil {
		return depkey.Unknown().String()
	}
	return fingerprint
}

// leaveOut ends a service that its condition keeps from starting. If it was skipped, its dependents run without it.
func (s *scheduler) leaveOut(ctx context.Context, p *planned, outcome protocol.Event, dispatch *protocol.Execute) {
	s.preparing--
	if outcome.Type == protocol.EventTaskSkipped {
		s.services.update(func() {
			p.Kept, p.With = false, nil
			for i, used := range s.uses {
				s.uses[i] = slices.DeleteFunc(used, func(other *planned) bool { return other == p })
			}
		})
	}
	if outcome.Type != "" {
		s.conclude(ctx, taskEnd{p.index, outcome, cache.FingerprintOf(dispatch.Dependencies)})
	}
}
