package protocol

// The results of the read commands. Their JSON is what --json prints, so a list
// in them is never nil.

// ListedTask is one task of --list.
type ListedTask struct {
	Name        string  `json:"name"`
	Label       string  `json:"label"`
	Workspace   string  `json:"workspace"`
	Group       *string `json:"group"`
	Description *string `json:"description"`
	// DependsOn is as the config wrote it.
	DependsOn []string `json:"dependsOn"`
	// Inputs and Outputs hold one "type: pattern" for each pattern.
	Inputs  []string `json:"inputs"`
	Outputs []string `json:"outputs"`
	Service bool     `json:"service,omitempty"`
	// Params are set on the command line as NAME=value.
	Params map[string]Param `json:"params,omitempty"`
}

// ListedWorkspace is one workspace of --list-workspaces.
type ListedWorkspace struct {
	ID    string `json:"id"`
	Label string `json:"label"`
	// Parent is the id of the nearest enclosing workspace, or nil for the root.
	Parent *string `json:"parent"`
}

// DryRun is the result of --dry-run.
type DryRun struct {
	// Plan lists each task after all of its dependencies.
	Plan []PlannedTask `json:"plan"`
}

// PlannedTask is one step of a DryRun.
type PlannedTask struct {
	ID    string `json:"id"`
	Label string `json:"label"`
	// ImplicitDependencies holds ids, and ImplicitLabels the same tasks' labels.
	ImplicitDependencies []string `json:"implicitDependencies"`
	ImplicitLabels       []string `json:"-"`
	Args                 []string `json:"args"`
}

// Graph is the result of --graph.
type Graph struct {
	// Roots holds ids.
	Roots []string `json:"roots"`
	// Nodes are in breadth-first order from the roots.
	Nodes []GraphNode `json:"nodes"`
	// Tree is the graph unfolded, one row for each line to print.
	Tree []TreeRow `json:"-"`
	// Abridged means that the whole tree would be too large, so that Tree lists
	// each task's dependencies once.
	Abridged bool `json:"-"`
}

// GraphNode is a task with its edges, as ids.
type GraphNode struct {
	ID    string `json:"id"`
	Label string `json:"label"`
	// Dependencies includes ImplicitDependencies.
	Dependencies         []string `json:"dependencies"`
	ImplicitDependencies []string `json:"implicitDependencies"`
}

// TreeRow is one line of a Graph's tree.
type TreeRow struct {
	Label string
	// Depth is 0 for a root.
	Depth int
	// Last marks the last dependency of its parent.
	Last     bool
	Implicit bool
	// Elided marks a task whose dependencies are listed under another of its rows.
	Elided bool
}

// Explanation is the result of --explain. Tasks are named by their labels.
type Explanation struct {
	Label             string `json:"label"`
	RequestedDirectly bool   `json:"requestedDirectly"`
	// PullPaths each lead from a requested task to this one, both included.
	PullPaths [][]string `json:"pullPaths"`
	// MorePaths means that there are too many paths to list them all.
	MorePaths  bool     `json:"morePaths,omitempty"`
	Dependents []string `json:"dependents"`
	// Inputs holds one "type: pattern" for each pattern.
	Inputs         []string `json:"inputs"`
	CachingEnabled bool     `json:"cachingEnabled"`
	// Observed holds what a task with auto inputs used in its last run or hit.
	Observed []ObservedInput `json:"observed,omitempty"`
	// Cache and LastMiss are for --why.
	Cache    *Forecast `json:"cache,omitempty"`
	LastMiss *Miss     `json:"lastMiss,omitempty"`
	// Cacheable means that the task declares both inputs and outputs.
	Cacheable bool `json:"-"`
}

// CheckStatus is how a check of --doctor came out.
type CheckStatus string

// The statuses of a check.
const (
	CheckOK      CheckStatus = "ok"
	CheckWarning CheckStatus = "warning"
	CheckError   CheckStatus = "error"
)

// Check is one line of --doctor.
type Check struct {
	Status  CheckStatus `json:"status"`
	Message string      `json:"message"`
}

// TaskSummary is one task of --capabilities, of completion and of the picker.
type TaskSummary struct {
	ID          string `json:"id"`
	Name        string `json:"name"`
	Label       string `json:"label"`
	WorkspaceID string `json:"workspaceId"`
	Group       string `json:"group,omitempty"`
	Description string `json:"description,omitempty"`
}

// CacheStats is the result of --cache-stats. Sizes are in bytes, and times in milliseconds.
type CacheStats struct {
	CacheDir string `json:"cacheDir"`
	Size     int64  `json:"size"`
	Entries  int    `json:"entries"`
	// Hits counts the restores since the cache was last cleaned. TimeSaved is how long their tasks once ran.
	Hits      int64 `json:"hits"`
	TimeSaved int64 `json:"timeSavedMs"`
	MaxSize   int64 `json:"maxSize"`
	MaxAge    int64 `json:"maxAgeMs"`
}
