package run

import (
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache"
)

// A service leaves the schedule as soon as its dependencies are done and its fingerprint is known, so that its
// dependents can check the cache without it. Only a dependent that has to run waits for it, and takes no worker
// meanwhile. After every event, steer starts the services that are wanted and stops the others.

// Service is what a Plan says of a task that is a service.
type Service struct {
	// Kept is true if it runs until the run is stopped, and not only for its dependents.
	Kept bool
	// With holds the indexes of the tasks that it brings along.
	With []int
}

// planned is a service's part in one plan.
type planned struct {
	Service
	*service
	index  int
	config *protocol.Task
	// dispatch is nil until its dependencies are done. If latest differs from its revision, it has to start again.
	dispatch *protocol.Execute
	latest   string
	// current is true once it has started in this round, or was found to be running and unchanged.
	current bool
}

// servicePlan is the scheduler's state for the services. It is empty if the plan has none.
type servicePlan struct {
	planned []*planned
	byIndex map[int]*planned
	// uses holds the services of each task or service that has any, the nearest first.
	uses map[int][]*planned
	// users holds those of them that are no service and have not ended. The value is true once one has to run.
	users map[int]bool
	// cancels holds what cancels each running user.
	cancels map[int]context.CancelFunc
	// preparing counts the services whose fingerprints are being made. Each sends a function to prepared.
	preparing int
	prepared  chan func()
}

func isEmpty(task *protocol.Task) bool { return task.Body == protocol.BodyNone && task.Outputs == nil }

// servicesOf returns the indexes of the services that each task depends on, directly or through services and empty
// tasks, the nearest first. It leaves out the empty tasks, and those without any.
func (p Plan) servicesOf() map[int][]int {
	if len(p.Services) == 0 {
		return nil
	}
	found := map[int][]int{}
	var visit func(i int) []int
	visit = func(i int) []int {
		services, known := found[i]
		if known {
			return services
		}
		var further []int
		for _, j := range p.Tasks[i].Dependencies {
			if task := p.Tasks[j].Task; task.Service != nil {
				services, further = append(services, j), append(further, visit(j)...)
			} else if isEmpty(task) {
				further = append(further, visit(j)...)
			}
		}
		listed := map[int]bool{}
		found[i] = slices.DeleteFunc(append(services, further...), func(j int) (repeated bool) {
			repeated, listed[j] = listed[j], true
			return repeated
		})
		return found[i]
	}
	for i := range p.Tasks {
		visit(i)
	}
	maps.DeleteFunc(found, func(i int, services []int) bool { return len(services) == 0 || isEmpty(p.Tasks[i].Task) })
	return found
}

// UsesServices returns a test for the tasks that need services, and so have to run on this machine.
func (p Plan) UsesServices() func(*protocol.Task) bool {
	users := map[*protocol.Task]bool{}
	for i := range p.servicesOf() {
		users[p.Tasks[i].Task] = true
	}
	return func(task *protocol.Task) bool { return users[task] }
}

// planServices finds the plan's services, and stops those of an earlier round that it lacks.
func (r *Runner) planServices(plan Plan) (p servicePlan) {
	p = servicePlan{
		byIndex: map[int]*planned{}, uses: map[int][]*planned{}, users: map[int]bool{},
		cancels: map[int]context.CancelFunc{}, prepared: make(chan func()),
	}
	keep := map[*service]bool{}
	r.services.update(func() {
		for _, i := range slices.Sorted(maps.Keys(plan.Services)) {
			task := plan.Tasks[i].Task
			if r.services.all[task.ID] == nil {
				r.services.all[task.ID] = &service{named: map[string]int{}}
			}
			v := r.services.all[task.ID]
			p.byIndex[i] = &planned{Service: plan.Services[i], service: v, index: i, config: task}
			p.planned = append(p.planned, p.byIndex[i])
			v.failure, keep[v], plan.Tasks[i].Running = nil, true, v.live()
		}
	})
	r.services.stopAll(errUnneeded, keep)
	for i, services := range plan.servicesOf() {
		for _, j := range services {
			p.uses[i] = append(p.uses[i], p.byIndex[j])
		}
		if p.byIndex[i] == nil {
			p.users[i] = false
		}
	}
	return p
}

// withoutServices is a Schedule that keeps the services apart, since they do not wait for a worker.
type withoutServices struct {
	Schedule
	all             map[int]Service
	tasks, services []int
}

// drain takes all that is ready from the Schedule within.
func (w *withoutServices) drain() {
	for i, ok := w.Schedule.Next(); ok; i, ok = w.Schedule.Next() {
		if _, isService := w.all[i]; isService {
			w.services = append(w.services, i)
		} else {
			w.tasks = append(w.tasks, i)
		}
	}
}

func (w *withoutServices) Next() (int, bool) { return w.take(&w.tasks) }

// nextService may be called on nil.
func (w *withoutServices) nextService() (int, bool) {
	if w == nil {
		return 0, false
	}
	return w.take(&w.services)
}

func (w *withoutServices) take(queue *[]int) (i int, ok bool) {
	w.drain()
	if len(*queue) == 0 {
		return 0, false
	}
	i, *queue = (*queue)[0], (*queue)[1:]
	return i, true
}

// prepare makes the dispatch and the fingerprint of a service whose dependencies have succeeded.
func (s *scheduler) prepare(ctx, taskCtx context.Context, p *planned) {
	s.preparing++
	go func() {
		dispatch := s.dispatchOf(taskCtx, p.index)
		if outcome, runs := s.askCondition(ctx, taskCtx, *dispatch); !runs {
			s.prepared <- func() { s.leaveOut(ctx, p, outcome, dispatch) }
			return
		}
		fingerprint, revision, err := s.identify(taskCtx, p, *dispatch)
		s.prepared <- func() {
			s.preparing--
			switch {
			case taskCtx.Err() != nil:
			case err != nil:
				failure := taskFailure(p.config, *protocol.AsFailure(err))
				failed := protocol.Event{Type: protocol.EventTaskFailed, Task: p.config, Failure: failure}
				s.conclude(ctx, taskEnd{index: p.index, outcome: failed})
			default:
				// The worker must neither look a service up in the cache nor hold the lock of its outputs.
				task := *p.config
				task.Inputs = slices.DeleteFunc(slices.Clone(task.Inputs), func(d protocol.Declaration) bool {
					return d.Type != protocol.DeclareEnv
				})
				task.Outputs, dispatch.Task, dispatch.Hooked = nil, &task, s.plugins.wanted.Load()
				p.dispatch, p.latest = dispatch, revision
				s.fingerprints[p.index], s.succeeded[p.index] = s.borrow(p, fingerprint, revision), true
				s.plan.Schedule.Done(p.index)
			}
		}
	}()
}

// identify returns a service's fingerprint, if any task needs it, and under --watch or after Borrow its revision. That
// also covers the inputs of the dependencies without outputs, such as a migration, which are in no fingerprint.
func (s *scheduler) identify(
	ctx context.Context, p *planned, dispatch protocol.Execute,
) (fingerprint, revision string, err error) {
	revised := s.watching || s.borrowed != nil
	if !revised && (!s.hasUsers || !s.setup.Options.Cache) {
		return "", "", nil
	}
	if fingerprint, err = s.inputsFingerprint(ctx, dispatch); err != nil || !revised {
		return fingerprint, "", err
	}
	digests := []string{cache.Digest(fingerprint)}
	seen := map[int]bool{}
	for pending := slices.Clone(s.plan.Tasks[p.index].Dependencies); len(pending) > 0; pending = pending[1:] {
		j := pending[0]
		if seen[j] {
			continue
		}
		seen[j], pending = true, append(pending, s.plan.Tasks[j].Dependencies...)
		// A dependency's outputs may come out the same while those behind it, which the service also reads, differ.
		digests = append(digests, cache.Digest(s.fingerprints[j]))
		if task := s.plan.Tasks[j].Task; len(task.Outputs) == 0 && task.Service == nil {
			own, err := s.inputsFingerprint(ctx, s.plan.Dispatch(j))
			if err != nil {
				return "", "", err
			}
			digests = append(digests, cache.Digest(own))
		}
	}
	return fingerprint, fmt.Sprintf("%x", sha256.Sum256([]byte(strings.Join(digests, " ")))), nil
}

func (s *scheduler) inputsFingerprint(ctx context.Context, dispatch protocol.Execute) (string, error) {
	task := *dispatch.Task
	task.Inputs, dispatch.Task = InputsOf(&task), &task
	return s.cache.InputsFingerprint(ctx, &dispatch, s.env)
}

// InputsOf returns a task's inputs. Those of a package script that declares none are its workspace's files.
func InputsOf(task *protocol.Task) []protocol.Declaration {
	if task.Script && task.Inputs == nil {
		return []protocol.Declaration{{Type: protocol.DeclareGit, Patterns: []string{"."}}}
	}
	return task.Inputs
}
