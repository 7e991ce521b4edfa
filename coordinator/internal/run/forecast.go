package run

import (
	"context"

	"github.com/nadle-go/nadle/protocol"
)

// Forecast says what the cache check of the task at index target would find now. It runs nothing, so it takes each
// dependency that would run to write what it did the last time, and names those.
func (r *Runner) Forecast(ctx context.Context, plan Plan, target int) protocol.Forecast {
	s := &scheduler{
		Runner: r, plan: plan, setup: r.setup, cache: r.cache, servicePlan: r.planServices(plan),
		fingerprints: make([]string, len(plan.Tasks)),
	}
	var forecast protocol.Forecast
	for i, ok := plan.Schedule.Next(); ok && ctx.Err() == nil; i, ok = plan.Schedule.Next() {
		task, dispatch := plan.Tasks[i].Task, s.dispatchOf(ctx, i)
		var verdict protocol.Verdict
		switch {
		case task.Service != nil:
			verdict.Outcome = protocol.NotCacheable
			s.fingerprints[i], _ = s.inputsFingerprint(ctx, *dispatch) // It fails only for what a run reports.
		case !task.OptionsFunction || !task.Cacheable():
			if plan.Neighbours != nil {
				dispatch.Neighbours = plan.Neighbours(task)
			}
			dispatch.Reaches = s.portsFor(i)
			verdict, s.fingerprints[i] = r.cache.Forecast(ctx, dispatch, r.env)
		}
		if i == target {
			forecast.Verdict = verdict
			break
		}
		if verdict.Outcome != protocol.UpToDate && verdict.Outcome != protocol.FromCache && task.Service == nil {
			if len(task.Outputs) > 0 {
				forecast.After = append(forecast.After, task.Label)
			}
			s.fingerprints[i] = r.cache.LastFingerprint(dispatch)
		}
		plan.Schedule.Done(i)
	}
	return forecast
}
