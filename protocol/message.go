package protocol

import (
	"encoding/json"
	"time"
)

// Version is the protocol's version. A coordinator uses only workers that have the same.
const Version = 1

// Frames to a worker. A job is a load, an execute or a notify; a worker takes
// one at a time and ends each with a result.
const (
	KindSetup         Kind = iota + 1 // Setup
	KindBundle                        // the Bundle of a Loaded, for the jobs that follow
	KindLoad                          // Load
	KindExecute                       // Execute
	KindNotify                        // Notify
	KindProceed                       // no payload
	KindInputReply                    // InputReply
	KindCancel                        // Cancel
	KindSuspend                       // no payload
	KindResume                        // no payload
	KindShutdown                      // no payload
	KindTerminalInput                 // TerminalInput
)

// Frames from a worker.
const (
	KindReady        Kind = iota + 32 // Ready
	KindHeartbeat                     // Usage
	KindStart                         // Start
	KindUpToDate                      // Verdict
	KindFromCache                     // Verdict
	KindOutput                        // a Channel byte and raw bytes
	KindProgress                      // Progress
	KindInputRequest                  // InputRequest
	KindCheckpoint                    // an empty object: a checkpoint is on disk
	KindResult                        // Result
	KindError                         // Failure, about a frame and not about a job
	KindFetch                         // Fetch, answered with an InputReply
	KindServiceReady                  // an empty object: the service is ready for its dependents
)

// Busy is the Type of the Failure that answers a job sent to a worker that has one.
const Busy = "Busy"

// Ready is a worker's first frame.
type Ready struct {
	Version      int      `json:"version"`
	Capabilities []string `json:"capabilities"`
}

// Setup holds what is the same for every job of a run. A worker gets it before
// its first job, and again when it changes.
type Setup struct {
	// Root is the project's real, absolute path.
	Root    string  `json:"root"`
	Options Options `json:"options"`
	// Env holds the configs' changes to the environment, as in Loaded.
	Env []string `json:"env,omitempty"`
	// Configs holds the configs and the local files that they import, if any task is
	// confined: such a task may not write them.
	Configs []string `json:"configs,omitempty"`
	// Columns is the terminal's width, or 80.
	Columns int `json:"columns"`
	// Color says that a person reads the output at a terminal, and wants colours.
	Color bool `json:"color,omitempty"`
	// StopGrace is that of Options, whose JSON leaves it out.
	StopGrace int `json:"stopGrace,omitempty"`
}

// Execute is one dispatch.
type Execute struct {
	Task *Task `json:"task"`
	// WorkspaceDir and WorkingDir are absolute.
	WorkspaceDir string `json:"workspaceDir"`
	WorkingDir   string `json:"workingDir"`
	// Args are the arguments after --, for a task that gets them.
	Args []string `json:"args,omitempty"`
	// FileEnv holds the variables of the task's dotenv files, as NAME=value. Invalid says why they could not be read,
	// which fails the task.
	FileEnv []string `json:"fileEnv,omitempty"`
	Invalid string   `json:"invalid,omitempty"`
	// PortEnv holds those variables of FileEnv that refer to a port, with its number. It is in no key.
	PortEnv []string `json:"portEnv,omitempty"`
	// ReadEnvFiles, if set, reads the files again, with these ports as variables. It does not leave the coordinator.
	ReadEnvFiles func(ports []Port) (fileEnv []string, invalid string) `json:"-"`
	// Terminal, if set, gives the task a pseudo-terminal of this size.
	Terminal TerminalSize `json:"terminal,omitzero"`
	// Implicit holds the absolute paths of the files that are inputs without being
	// declared: configs, their local imports, package.json, a lock file that counts whole and a Go
	// plugin's binary.
	Implicit []string `json:"implicit,omitempty"`
	Packages Packages `json:"packages,omitzero"`
	// Dependencies maps the id of each direct dependency to its dependency
	// fingerprint. A dependency that has none is left out.
	Dependencies map[string]string `json:"dependencies,omitempty"`
	// Sources are the files of Implicit that hold the task's code, which was read after LoadedAt. If one has changed
	// since then, the key does not describe the code that ran.
	Sources  []string  `json:"sources,omitempty"`
	LoadedAt time.Time `json:"loadedAt,omitzero"`
	// Neighbours are the project's other tasks whose outputs may overlap this one's.
	Neighbours []Neighbour `json:"neighbours,omitempty"`
	// Hooked makes the worker wait for KindProceed after each KindStart.
	Hooked bool `json:"hooked,omitempty"`
	// Fetch says that a local miss should ask the coordinator for the artifact.
	Fetch bool `json:"fetch,omitempty"`
	// Ask runs the task's OnlyIf in place of its body, and leaves the cache alone. The result says whether it is Skipped.
	Ask bool `json:"ask,omitempty"`
	// Verify has the attempts observed, and asks for the result's Footprint.
	Verify bool `json:"verify,omitempty"`
	// Probe checks the cache and never runs the task. After a miss, the result has the key.
	Probe bool `json:"probe,omitempty"`
	// Key, if set, is the key that another checkout computed. If this one's differs, the task is only probed.
	Key string `json:"key,omitempty"`
	// Spent counts the attempts that were lost with an earlier worker.
	Spent int `json:"spent,omitempty"`
	// Timeout, in milliseconds, bounds each attempt if the task has no timeout of its own.
	Timeout int `json:"timeout,omitempty"`
	// Masks are the secrets that other tasks have announced, which the task's log must not hold.
	Masks []string `json:"masks,omitempty"`
	// Ports are those of a service itself, and Reaches those of the services that the task uses. They are in no key.
	Ports   []Port `json:"ports,omitempty"`
	Reaches []Port `json:"reaches,omitempty"`
	// Services describes the run's services by their inputs, which are searched again before a dependent is saved.
	Services []Execute `json:"services,omitempty"`
}

// Neighbour is a task that may write among another's outputs.
type Neighbour struct {
	ID    string `json:"id"`
	Label string `json:"label"`
	// Cacheable is false for a task that may never end, such as a compiler in watch mode.
	Cacheable bool `json:"cacheable,omitempty"`
}

// Start says that an attempt begins.
type Start struct {
	// Attempt counts from 1.
	Attempt int     `json:"attempt"`
	Verdict Verdict `json:"verdict"`
}

// Cancel asks a worker to end its job.
type Cancel struct {
	// Now skips the grace period.
	Now bool `json:"now,omitempty"`
	// Grace, if not 0, replaces the CancelGrace of the options.
	Grace int `json:"grace,omitempty"`
}

// Usage is what an attempt's process tree uses.
type Usage struct {
	// Memory is the resident size in bytes.
	Memory int64         `json:"memory"`
	CPU    time.Duration `json:"cpu"`
}

// Progress is how far a task says that it is. A Total of 0 is unknown.
type Progress struct {
	Done  float64 `json:"done"`
	Total float64 `json:"total"`
	Text  string  `json:"text,omitempty"`
}

// InputRequest asks the user a question.
type InputRequest struct {
	ID       int    `json:"id"`
	Question string `json:"question"`
}

// Fetch asks the coordinator for the artifact of a cache key. The answer is the
// path of a file that holds it, or empty for a miss.
type Fetch struct {
	ID  int    `json:"id"`
	Key string `json:"key"`
}

// InputReply answers an InputRequest or a Fetch, or says in Error why nobody could.
type InputReply struct {
	ID     int    `json:"id"`
	Answer string `json:"answer"`
	Error  string `json:"error,omitempty"`
}

// Result ends a job, and follows its last output.
type Result struct {
	Failure  *Failure `json:"failure,omitempty"`
	Canceled bool     `json:"canceled,omitempty"`
	// Value is the job's answer: a Loaded for a load.
	Value json.RawMessage `json:"value,omitempty"`
	// Fingerprint is the task's dependency fingerprint, which goes into its dependents' keys.
	Fingerprint string `json:"fingerprint,omitempty"`
	// Key is the task's cache key, if it has one. Saved says that this run made its entry.
	Key   string `json:"key,omitempty"`
	Saved bool   `json:"saved,omitempty"`
	// ListKey, if set, is the key under which the remote cache needs the entry's list of observed paths.
	ListKey string `json:"listKey,omitempty"`
	// Skipped answers an Ask: the condition does not hold.
	Skipped bool `json:"skipped,omitempty"`
	// Declined says that the task was not run because of Probe or Key. KeyParts then
	// maps the labels of the key's lines to their values, none of which is a secret.
	Declined bool              `json:"declined,omitempty"`
	KeyParts map[string]string `json:"keyParts,omitempty"`
	// Footprint answers a dispatch with Verify.
	Footprint *Footprint `json:"footprint,omitempty"`
	// Usage is the task's peak memory and total CPU time.
	Usage Usage `json:"usage,omitzero"`
	// Dropped counts the bytes of output that the output policy discarded.
	Dropped int64 `json:"dropped,omitempty"`
	// Log is the absolute path of the task's stored log, if it has one.
	Log string `json:"log,omitempty"`
	// Daemons are the processes that this worker's successful tasks left running.
	Daemons []ProcessID `json:"daemons,omitempty"`
	// Killed says that the canceled job's processes were killed, since they had not ended by themselves.
	Killed bool `json:"killed,omitempty"`
	// Retire says that the worker could not stop the job's code, and takes no more jobs.
	Retire bool `json:"retire,omitempty"`
}

// ProcessID identifies a process, even once its number is reused.
type ProcessID struct {
	PID     int    `json:"pid"`
	Session int    `json:"session"`
	Started uint64 `json:"started"`
}
