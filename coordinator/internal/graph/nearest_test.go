package graph

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
)

// halfWithoutTheTask has workspaces that each link to four of the last twenty, and of which every other lacks "build".
func halfWithoutTheTask(size int) (r *Registry, links map[string][]string) {
	random, links := rand.New(rand.NewPCG(1, 2)), map[string][]string{}
	workspaces := []Workspace{{ID: protocol.RootWorkspace}}
	var tasks []*protocol.Task
	for i := range size {
		id := fmt.Sprint("p", i)
		workspaces = append(workspaces, Workspace{ID: id, Label: id})
		for range min(i, 4) {
			links[id] = append(links[id], fmt.Sprint("p", i-1-random.IntN(min(i, 20))))
		}
		if i%2 == 1 {
			task := &protocol.Task{ID: id + ":build", Name: "build", Workspace: id, Script: true, DependsOn: []string{"^build"}}
			tasks = append(tasks, task)
		}
	}
	r = NewRegistry(workspaces, tasks)
	r.UsePackages(Packages{
		Links: func(id string) []string { return links[id] }, Scripts: []string{"build"},
		DependsOn: func(_, _ string) []string { return []string{"^build"} },
	})
	return r, links
}

// planEvery plans every nth task, and leaves out the others by --only or by --exclude.
func planEvery(r *Registry, n int, only bool) *Plan {
	request := Request{Only: only}
	for i, task := range r.all {
		if (i+1)%n == 0 {
			request.Tasks = append(request.Tasks, Match{Task: task})
		} else if !only {
			request.Excluded = append(request.Excluded, task)
		}
	}
	return check.Must(r.Plan(request))
}

func TestEdgesStayLinearWhereHalfLackTheTask(t *testing.T) {
	for _, only := range []bool{false, true} {
		for _, n := range []int{1, 2, 10} {
			count := func(size int) (edges int) {
				r, _ := halfWithoutTheTask(size)
				for _, node := range planEvery(r, n, only).Nodes {
					edges += len(node.Dependencies) + len(node.Excluded)
				}
				return edges
			}
			if small, large := count(1000), count(4000); large > 5*small {
				t.Errorf("every %d, only %v: %d edges became %d in four times the workspaces", n, only, small, large)
			}
		}
	}
}

func TestFewerEdgesKeepTheOrder(t *testing.T) {
	r, links := halfWithoutTheTask(400)
	for _, only := range []bool{false, true} {
		for _, n := range []int{1, 2, 10} {
			plan := planEvery(r, n, only)
			runs := map[string]bool{}
			for _, node := range plan.Nodes {
				runs[node.Task.Workspace] = true
			}
			for i, node := range plan.Nodes {
				want := map[string]bool{}
				for pending := []string{node.Task.Workspace}; len(pending) > 0; pending = pending[1:] {
					if id := pending[0]; !want[id] && (runs[id] || r.tasks[address{id, "build"}] == nil) {
						want[id], pending = true, append(pending, links[id]...)
					}
				}
				for j, got := range plan.needed([]int{i}) {
					if other := plan.Nodes[j].Task; got != want[other.Workspace] {
						t.Fatalf("every %d, only %v: %s waits for %s: %v", n, only, node.Task.ID, other.ID, got)
					}
				}
			}
		}
	}
}
