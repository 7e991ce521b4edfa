package coordinator

import (
	"cmp"
	"slices"

	"github.com/nadle-go/nadle/coordinator/internal/project"
	"github.com/nadle-go/nadle/protocol"
)

// Tasks returns all that can be requested: the names that stand for a package script
// in every workspace, and then the tasks in the order of registration.
func (s *Session) Tasks() []protocol.TaskSummary {
	tasks := s.picked()
	summaries := make([]protocol.TaskSummary, 0, len(tasks))
	for _, task := range s.listShortcuts() {
		summaries = append(summaries, protocol.TaskSummary{
			ID: task.Name, Name: task.Name, Label: task.Label, WorkspaceID: task.Workspace,
			Group: task.Group, Description: task.Description,
		})
	}
	everywhere := "The package script, in every workspace"
	if s.project.ListsWorkspaces() {
		everywhere = "The task, in every workspace"
	}
	for _, name := range s.scripts {
		_, missing := s.registry.Lookup(name, protocol.RootWorkspace)
		if missing != nil && s.shortcuts[name] == "" &&
			slices.ContainsFunc(tasks, func(task *protocol.Task) bool { return task.Name == name }) {
			summaries = append(summaries, protocol.TaskSummary{
				ID: protocol.RootWorkspace + ":" + name, Name: name, Label: name, WorkspaceID: protocol.RootWorkspace,
				Description: everywhere,
			})
		}
	}
	for _, task := range tasks {
		summaries = append(summaries, protocol.TaskSummary{
			ID: task.ID, Name: task.Name, Label: task.Label, WorkspaceID: task.Workspace,
			Group: task.Group, Description: task.Description,
		})
	}
	return summaries
}

// picked returns the tasks of the workspaces that --filter and --affected leave in.
func (s *Session) picked() []*protocol.Task {
	return slices.DeleteFunc(slices.Clone(s.tasks), func(task *protocol.Task) bool { return !s.picks(task.Workspace) })
}

// SortedTasks returns every task, by label.
func (s *Session) SortedTasks() []protocol.TaskSummary {
	summaries := s.Tasks()
	slices.SortFunc(summaries, func(a, b protocol.TaskSummary) int { return project.Compare(a.Label, b.Label) })
	return summaries
}

// List returns every task by group, those without one last. Within a group the
// root's tasks come first, and then they go by label.
func (s *Session) List() []protocol.ListedTask {
	tasks := append(s.picked(), s.listShortcuts()...)
	slices.SortFunc(tasks, func(a, b *protocol.Task) int {
		if a.Group != b.Group {
			return cmp.Or(first(a.Group != "", b.Group != ""), project.Compare(a.Group, b.Group))
		}
		const root = protocol.RootWorkspace
		return cmp.Or(first(a.Workspace == root, b.Workspace == root), project.Compare(a.Label, b.Label))
	})
	listed := make([]protocol.ListedTask, len(tasks))
	for i, task := range tasks {
		listed[i] = protocol.ListedTask{
			Name: task.Name, Label: task.Label, Workspace: task.Workspace,
			Group: optional(task.Group), Description: optional(task.Description), Service: task.Service != nil,
			DependsOn: append([]string{}, task.DependsOn...), Inputs: describe(task.Inputs), Outputs: describe(task.Outputs),
			Params: task.Params,
		}
	}
	return listed
}

// first orders what has a property before what lacks it.
func first(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

func optional(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

func describe(declarations []protocol.Declaration) []string {
	lines := []string{}
	for _, declaration := range declarations {
		if declaration.Type == protocol.DeclareAuto {
			lines = append(lines, string(declaration.Type))
		}
		for _, pattern := range declaration.Patterns {
			lines = append(lines, string(declaration.Type)+": "+pattern)
		}
	}
	return lines
}

// Workspaces returns the root, and then the other workspaces by path, less those that
// --filter and --affected leave out.
func (s *Session) Workspaces() []protocol.ListedWorkspace {
	listed := make([]protocol.ListedWorkspace, len(s.project.Workspaces))
	for i, w := range s.project.Workspaces {
		listed[i] = protocol.ListedWorkspace{ID: w.ID, Label: w.Label}
		if parent := s.project.Parent(w); parent != nil {
			listed[i].Parent = optional(parent.ID)
		}
	}
	return slices.DeleteFunc(listed, func(w protocol.ListedWorkspace) bool { return !s.picks(w.ID) })
}

// DryRun returns the order in which one worker would run the requested tasks.
func (s *Session) DryRun() (protocol.DryRun, error) {
	plan, err := s.plan()
	if err != nil {
		return protocol.DryRun{}, err
	}
	return plan.DryRun(s.options.Parallel, s.request.Args), nil
}

// Graph returns the requested tasks and all that they need.
func (s *Session) Graph() (protocol.Graph, error) {
	plan, err := s.plan()
	if err != nil {
		return protocol.Graph{}, err
	}
	return plan.Graph(), nil
}

// Explain describes the task with exactly the given name. A bare name is the root's.
func (s *Session) Explain(name string) (protocol.Explanation, error) {
	task, err := s.registry.Lookup(name, protocol.RootWorkspace)
	if err != nil {
		return protocol.Explanation{}, err
	}
	explanation, err := s.registry.Explain(s.graphRequest(), task)
	explanation.Inputs = describe(task.Inputs)
	if protocol.Auto(task.Inputs) {
		explanation.Observed = s.cache.LastObserved(task.ID)
	}
	explanation.CachingEnabled, explanation.Cacheable = s.options.Cache, task.Cacheable()
	return explanation, err
}

// Logs returns the last log of the task that name stands for, and the log's path.
// The path is empty if the task has not run, or printed nothing.
func (s *Session) Logs(name string) (path string, output []protocol.Output, err error) {
	tasks, err := s.Named(name)
	if err != nil {
		return "", nil, err
	}
	if len(tasks) > 1 {
		return "", nil, protocol.Failf(protocol.TaskNotFoundError,
			"%s stands for %d tasks. Please name one, such as %s.", name, len(tasks), tasks[len(tasks)-1].Label)
	}
	return s.LogOf(tasks[0])
}

// IsShadowed reports whether the bare name of one of the root's tasks stands for other tasks too, or instead: for a
// script in other workspaces, or for a task of the current one.
func (s *Session) IsShadowed(task *protocol.Task) bool {
	if s.shortcutLine(task.Label) != "" {
		// The task of a shortcut's line is not registered, and the bare name is its only one.
		registered, _ := s.registry.Lookup(task.ID, protocol.RootWorkspace)
		return registered != nil
	}
	return slices.ContainsFunc(s.tasks, func(other *protocol.Task) bool {
		return other.Name == task.Name && other.Workspace != task.Workspace &&
			(task.Script || other.Workspace == s.project.Current.ID)
	})
}
