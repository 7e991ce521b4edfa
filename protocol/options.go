package protocol

// Options are a run's settings after defaults, configure(), the environment and
// flags were merged. The JSON names are those of configure() and --show-config.
type Options struct {
	Cache bool `json:"cache"`
	// Force runs each task though it has an entry, and replaces that. Only a flag sets it.
	Force bool `json:"force"`
	// CacheDir is absolute.
	CacheDir             string `json:"cacheDir"`
	MaxCacheEntries      int    `json:"maxCacheEntries"`
	Footer               bool   `json:"footer"`
	ImplicitDependencies bool   `json:"implicitDependencies"`
	LogLevel             string `json:"logLevel"`
	Reporter             string `json:"reporter"`
	Parallel             bool   `json:"parallel"`
	MinWorkers           int    `json:"minWorkers"`
	MaxWorkers           int    `json:"maxWorkers"`
	// WantedWorkers is what maxWorkers was set to, if the number of processors has capped it.
	WantedWorkers int `json:"-"`
	// StopGrace replaces CancelGrace after a signal, and for a task or service that is stopped on purpose.
	StopGrace int `json:"-"`
	Supervision
	// Continue keeps a failure from stopping the tasks that do not depend on it.
	Continue    bool   `json:"continue"`
	OutputStyle string `json:"outputStyle"`
	// OnlyRunning limits Continue to the tasks that have started.
	OnlyRunning bool `json:"continueOnlyRunning,omitempty"`
	// ReplayLogs prints the stored output of a task that did not have to run.
	ReplayLogs bool `json:"replayLogs"`
	// UI asks for the full-screen view, or refuses it. If it is nil, a run with several services gets the view.
	UI *bool `json:"ui"`
	// Exact keeps a name on the command line from being taken for another.
	Exact bool `json:"exact"`
	// Sandbox is set by --sandbox, which confines everything. It holds what the
	// --allow flags allow, with absolute paths, and nothing from the repository.
	Sandbox *Allowance `json:"sandbox"`
	// Limits cap every task.
	Limits Limits `json:"limits"`
	RemoteCache
	// MaxCacheSize is in bytes and MaxCacheAge in milliseconds. Zero is no limit.
	MaxCacheSize int64 `json:"maxCacheSize"`
	MaxCacheAge  int64 `json:"maxCacheAge"`
	// WorktreeCache lets a task use the entries of the repository's other work trees.
	WorktreeCache bool `json:"worktreeCache"`
	// Storage is no setting: it follows from CacheDir and from the disk when the run starts.
	Storage Storage `json:"storage,omitzero"`
}

// Storage says where a run keeps all that is not a cache entry. The zero Storage keeps it in the cache folder.
type Storage struct {
	// UserDir is the project's folder in the user's cache folder.
	UserDir string `json:"userDir,omitempty"`
	// NodeModules is the project's node_modules, if the cache folder lies in it. Logs are then in UserDir.
	NodeModules string `json:"nodeModules,omitempty"`
	// NotInstalled means that NodeModules was missing, so that saving an entry may create it.
	NotInstalled bool `json:"notInstalled,omitempty"`
	// UserIndexes means that indexes, checkpoints and durations are in UserDir too.
	UserIndexes bool `json:"userIndexes,omitempty"`
}

// RemoteCache says where results are shared. The token is not here, because
// options are shown and are sent to workers.
type RemoteCache struct {
	// URL is empty if there is no remote cache.
	URL      string `json:"remoteCache"`
	Team     string `json:"remoteCacheTeam"`
	ReadOnly bool   `json:"remoteCacheReadOnly"`
	// StallSeconds is how long a transfer may stall. It is in seconds, as Turborepo's setting is.
	StallSeconds int `json:"remoteCacheTimeout"`
	// UploadSandboxed lets a run under --sandbox upload. Only a flag sets it.
	UploadSandboxed bool `json:"remoteCacheUploadSandboxed"`
}

// Supervision holds the limits under which workers and attempts run. Times are
// in milliseconds.
type Supervision struct {
	// CancelGrace is the time between asking an attempt to stop and killing it.
	CancelGrace int `json:"cancelGrace"`
	// HeartbeatInterval is the time between a busy worker's heartbeats.
	HeartbeatInterval int `json:"heartbeatInterval"`
	// SilenceTimeout is how long a worker may be overdue with a heartbeat.
	SilenceTimeout int          `json:"silenceTimeout"`
	OutputPolicy   OutputPolicy `json:"outputPolicy"`
	// OutputBuffer is the number of 64 KiB chunks that a worker holds for a slow reader.
	OutputBuffer int `json:"outputBuffer"`
	// DrainTimeout bounds the delivery of a finished task's last output, not
	// counting time spent waiting for the run's reader.
	DrainTimeout int `json:"drainTimeout"`
	// PromptTimeout bounds the wait for an answer to context.prompt().
	PromptTimeout int `json:"promptTimeout"`
	// MaxHostMemory is the resident size, in MiB, past which a host is not reused.
	MaxHostMemory int `json:"maxHostMemory"`
}

// DefaultSupervision returns the limits that hold unless the user sets others.
func DefaultSupervision() Supervision {
	return Supervision{
		CancelGrace:       500,
		HeartbeatInterval: 5_000,
		SilenceTimeout:    10_000,
		OutputPolicy:      OutputBlock,
		OutputBuffer:      64,
		DrainTimeout:      5_000,
		PromptTimeout:     300_000,
		MaxHostMemory:     512,
	}
}
