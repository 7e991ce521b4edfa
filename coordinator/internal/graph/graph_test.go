package graph

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

func TestMain(m *testing.M) {
	// A seed on the command line overrides this one.
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

func task(id string, dependsOn ...string) *protocol.Task {
	workspace, name, _ := split(id)
	return &protocol.Task{ID: id, Name: name, Workspace: workspace, DependsOn: dependsOn}
}

func single(tasks ...*protocol.Task) *Registry {
	return NewRegistry([]Workspace{{ID: "root"}}, tasks)
}

func mustPlan(t *testing.T, r *Registry, tasks ...*protocol.Task) *Plan {
	t.Helper()
	plan, err := r.Plan(Request{Tasks: named(tasks), Implicit: true})
	check.NoError(t, err)
	return plan
}

// world is a random project without cycles, a request, and a naive model of its edges.
type world struct {
	registry *Registry
	request  Request
	edges    map[*protocol.Task][]*protocol.Task
	roots    []*protocol.Task
}

func drawWorld(t *rapid.T) world {
	workspaces := []Workspace{{ID: "root"}}
	for i := range rapid.IntRange(0, 4).Draw(t, "workspaces") {
		w := Workspace{ID: fmt.Sprint("w", i), Label: fmt.Sprint("label", i)}
		for _, earlier := range workspaces[1:] {
			if rapid.Bool().Draw(t, "linked") {
				w.Dependencies = append(w.Dependencies, earlier.ID)
			}
		}
		workspaces = append(workspaces, w)
	}
	// Every edge leads to an earlier task: a name's root task comes after its namesakes.
	var tasks []*protocol.Task
	declared := map[*protocol.Task][]*protocol.Task{}
	for n := range rapid.IntRange(1, 5).Draw(t, "names") {
		for _, w := range append(slices.Clone(workspaces[1:]), workspaces[0]) {
			if len(tasks) > 0 && rapid.IntRange(0, 3).Draw(t, "absent") == 0 {
				continue
			}
			next := task(fmt.Sprint(w.ID, ":t", n))
			if len(tasks) > 0 {
				declared[next] = rapid.SliceOfN(rapid.SampledFrom(tasks), 0, 3).Draw(t, "dependsOn")
			}
			for _, dependency := range declared[next] {
				next.DependsOn = append(next.DependsOn, dependency.ID)
			}
			tasks = append(tasks, next)
		}
	}
	w := world{registry: NewRegistry(workspaces, tasks), edges: map[*protocol.Task][]*protocol.Task{}, request: Request{
		Tasks:    named(rapid.SliceOfN(rapid.SampledFrom(tasks), 1, 4).Draw(t, "requested")),
		Excluded: rapid.SliceOfN(rapid.SampledFrom(tasks), 0, 2).Draw(t, "excluded"),
		Implicit: rapid.Bool().Draw(t, "implicit"),
	}}
	excluded := func(task *protocol.Task) bool { return slices.Contains(w.request.Excluded, task) }
	for _, from := range tasks {
		own := workspaces[slices.IndexFunc(workspaces, func(w Workspace) bool { return w.ID == from.Workspace })]
		for _, to := range tasks {
			aggregates := from.Workspace == "root" && to != from && slices.Contains(w.request.Tasks, Match{Task: from})
			implicit := w.request.Implicit && to.Name == from.Name &&
				(aggregates || slices.Contains(own.Dependencies, to.Workspace))
			if !excluded(to) && (implicit || slices.Contains(declared[from], to)) {
				w.edges[from] = append(w.edges[from], to)
			}
		}
	}
	for _, match := range slices.DeleteFunc(slices.Clone(w.request.Tasks), func(m Match) bool {
		return excluded(m.Task)
	}) {
		requested := match.Task
		w.roots = append(w.roots, requested)
		for _, other := range tasks {
			if requested.Workspace == "root" && other.Name == requested.Name && !excluded(other) {
				w.roots = append(w.roots, other)
			}
		}
	}
	return w
}

func (w world) closure(tasks ...*protocol.Task) map[*protocol.Task]bool {
	needed := map[*protocol.Task]bool{}
	for ; len(tasks) > 0; tasks = tasks[1:] {
		if !needed[tasks[0]] {
			needed[tasks[0]] = true
			tasks = append(slices.Clip(tasks), w.edges[tasks[0]]...)
		}
	}
	return needed
}

// play finishes running tasks in a random order. At each step the schedule must
// have handed out exactly what the model allows.
func (w world) play(t *rapid.T, plan *Plan, wanted map[*protocol.Task]bool) {
	parallel := rapid.Bool().Draw(t, "parallel")
	schedule := plan.Schedule(parallel)
	started, done := map[*protocol.Task]bool{}, map[*protocol.Task]bool{}
	var running []int
	for {
		for i, ok := schedule.Next(); ok; i, ok = schedule.Next() {
			task := plan.Nodes[i].Task
			if started[task] || !wanted[task] {
				t.Fatalf("%s was handed out twice, or is not wanted", task.ID)
			}
			if plan.Nodes[i].Requested != slices.Contains(w.request.Tasks, Match{Task: task}) {
				t.Fatalf("%s: Requested is %v", task.ID, plan.Nodes[i].Requested)
			}
			started[task], running = true, append(running, i)
		}
		eligible := wanted
		for _, root := range slices.Backward(w.roots) {
			for task := range w.closure(root) {
				if !parallel && wanted[task] && !done[task] {
					eligible = w.closure(root)
				}
			}
		}
		for task := range wanted {
			ready := eligible[task] && !slices.ContainsFunc(w.edges[task], func(d *protocol.Task) bool { return !done[d] })
			if !done[task] && ready != started[task] {
				t.Fatalf("%s: ready is %v, started is %v", task.ID, ready, started[task])
			}
		}
		if len(running) == 0 {
			break
		}
		at := rapid.IntRange(0, len(running)-1).Draw(t, "finishes")
		done[plan.Nodes[running[at]].Task] = true
		schedule.Done(running[at])
		running = slices.Delete(running, at, at+1)
	}
	if len(done) != len(wanted) {
		t.Fatalf("%d of %d tasks ran", len(done), len(wanted))
	}
}

func TestScheduleFollowsTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		plan, err := w.registry.Plan(w.request)
		check.NoError(t, err)
		w.play(t, plan, w.closure(w.roots...))
	})
}

func TestAffectedScheduleFollowsTheModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		plan, err := w.registry.Plan(w.request)
		check.NoError(t, err)
		changed := rapid.MapOf(rapid.SampledFrom([]string{"root", "w0", "w1", "w2", "w3"}), rapid.Just(true)).Draw(t,
			"changed")
		var affected []*protocol.Task
		for task := range w.closure(w.roots...) {
			if changed[task.Workspace] {
				affected = append(affected, task)
			}
		}
		w.play(t, plan.Affected(changed), w.closure(affected...))
	})
}

func TestDryRunListsEachTaskAfterItsDependencies(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		w := drawWorld(t)
		plan, err := w.registry.Plan(w.request)
		check.NoError(t, err)
		steps := plan.DryRun(rapid.Bool().Draw(t, "parallel"), nil).Plan
		place := func(task *protocol.Task) int {
			return slices.IndexFunc(steps, func(step protocol.PlannedTask) bool { return step.ID == task.ID })
		}
		wanted := w.closure(w.roots...)
		if len(steps) != len(wanted) {
			t.Fatalf("%d steps for %d tasks", len(steps), len(wanted))
		}
		for task := range wanted {
			for _, dependency := range w.edges[task] {
				if at := place(dependency); at < 0 || at >= place(task) {
					t.Fatalf("%s is not listed before %s", dependency.ID, task.ID)
				}
			}
		}
	})
}

func chain(length int) []*protocol.Task {
	tasks := make([]*protocol.Task, length)
	for i := range tasks {
		tasks[i] = task(fmt.Sprint("root:t", i), fmt.Sprint("t", i+1))
	}
	tasks[length-1].DependsOn = nil
	return tasks
}

func TestDeepChain(t *testing.T) {
	const depth = 100_000
	tasks := chain(depth)
	registry := single(tasks...)
	plan := mustPlan(t, registry, tasks[0])
	if order := plan.Order(false); len(order) != depth || order[0] != depth-1 || order[depth-1] != 0 {
		t.Errorf("the order has %d tasks and starts with %d", len(order), order[0])
	}

	graph := plan.Graph()
	labels := map[string]bool{}
	for _, row := range graph.Tree {
		labels[row.Label] = true
		if row.Depth > maxTreeDepth {
			t.Fatalf("%s is at depth %d", row.Label, row.Depth)
		}
	}
	if !graph.Abridged || len(labels) != depth || len(graph.Tree) > 2*depth {
		t.Errorf("abridged %v, %d tasks in %d rows", graph.Abridged, len(labels), len(graph.Tree))
	}

	explanation, err := registry.Explain(Request{Tasks: named(tasks[:1])}, tasks[depth-1])
	if err != nil || explanation.MorePaths || len(explanation.PullPaths) != 1 || len(explanation.PullPaths[0]) != depth {
		t.Errorf("%d paths, more %v, error %v", len(explanation.PullPaths), explanation.MorePaths, err)
	}

	tasks[depth-1].DependsOn = []string{"t99998"}
	_, err = single(tasks...).Plan(Request{Tasks: named(tasks[:1])})
	if err == nil || !strings.Contains(err.Error(), "task root:t99998 → root:t99999 → root:t99998. ") {
		t.Errorf("got %v, want the cycle alone", err)
	}
}

func TestManyDiamonds(t *testing.T) {
	const diamonds = 200
	var tasks []*protocol.Task
	for i := range diamonds {
		left, right, next := fmt.Sprint("l", i), fmt.Sprint("r", i), fmt.Sprint("t", i+1)
		tasks = append(tasks, task(fmt.Sprint("root:t", i), left, right), task("root:"+left, next), task("root:"+right, next))
	}
	bottom, aside := task(fmt.Sprint("root:t", diamonds)), task("root:aside")
	tasks[0].DependsOn = append(tasks[0].DependsOn, "aside")
	registry := single(append(tasks, bottom, aside)...)

	graph := mustPlan(t, registry, tasks[0]).Graph()
	edges := 0
	for _, row := range graph.Tree {
		if row.Depth > 0 {
			edges++
		}
	}
	if !graph.Abridged || edges != 4*diamonds+1 {
		t.Errorf("abridged %v with %d edges, want each edge once", graph.Abridged, edges)
	}
	request := Request{Tasks: named(tasks[:1])}
	if got, _ := registry.Explain(request, bottom); !got.MorePaths || len(got.PullPaths) != maxPaths {
		t.Errorf("%d paths to the bottom, more %v", len(got.PullPaths), got.MorePaths)
	}
	// The search must not wander through the diamonds on its way.
	if got, _ := registry.Explain(request, aside); got.MorePaths || fmt.Sprint(got.PullPaths) != "[[t0 aside]]" {
		t.Errorf("paths aside: %v, more %v", got.PullPaths, got.MorePaths)
	}
}

func BenchmarkPlanAndOrder(b *testing.B) {
	for _, size := range []int{1_000, 100_000} {
		tasks := chain(size)
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for b.Loop() {
				plan, err := single(tasks...).Plan(Request{Tasks: named(tasks[:1]), Implicit: true})
				check.NoError(b, err)
				plan.Order(false)
			}
		})
	}
}

func named(tasks []*protocol.Task) (matches []Match) {
	for _, task := range tasks {
		matches = append(matches, Match{Task: task})
	}
	return matches
}

// Each workspace links to some others, cycles included, and only some have the task.
func TestCaretReachesTheFirstTaskOnEveryWay(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ids := []string{"root", "a", "b", "c", "d", "e", "f", "g"}
		links, has := map[string][]string{}, map[string]bool{}
		var workspaces []Workspace
		var tasks []*protocol.Task
		for _, id := range ids {
			workspaces = append(workspaces, Workspace{ID: id, Label: id})
			links[id] = rapid.SliceOfN(rapid.SampledFrom(ids[1:]), 0, 3).Draw(t, "links")
			links[id] = slices.DeleteFunc(links[id], func(link string) bool { return link == id })
			if has[id] = rapid.IntRange(0, 2).Draw(t, "has") == 0; has[id] {
				tasks = append(tasks, &protocol.Task{ID: id + ":x", Name: "x", Workspace: id, DependsOn: []string{"^x"}})
			}
		}
		r := NewRegistry(workspaces, tasks)
		r.UsePackages(Packages{Links: func(id string) []string { return links[id] }})
		for _, task := range tasks {
			want, got := map[string]bool{}, map[string]bool{}
			for pending := slices.Clone(links[task.Workspace]); len(pending) > 0; pending = pending[1:] {
				if id := pending[0]; !want[id] && id != task.Workspace {
					want[id] = true
					if !has[id] {
						pending = append(pending, links[id]...)
					}
				}
			}
			edges := r.Edges(task)
			for _, upstream := range edges.Upstream {
				got[upstream.Workspace] = true
			}
			for placeholders := slices.Clone(edges.Placeholders); len(placeholders) > 0; placeholders = placeholders[1:] {
				placeholders = append(placeholders, placeholders[0].Next...)
				for _, id := range placeholders[0].Workspaces {
					got[id] = true
				}
			}
			if !maps.Equal(got, want) {
				t.Fatalf("%s reaches %v, want %v", task.ID, got, want)
			}
		}
	})
}
