package cluster

import (
	"time"

	"github.com/nadle-go/nadle/protocol"
)

const (
	// heartbeat is the longest time between a machine's messages about a task that it has.
	heartbeat = time.Second
	// leaseTimeout is the silence after which either end of a link gives up.
	leaseTimeout = 10 * time.Second
	// outageFactor multiplies that while the server itself is unreachable.
	outageFactor = 3
)

// offer is a message in the work queue.
type offer struct {
	Run    string `json:"run"`
	Number int    `json:"number"`
	// Refused lists the machines that have handed the task back.
	Refused []string `json:"refused,omitempty"`
}

// A link carries the worker protocol's frames for one dispatch, and these.
const (
	kindHello    protocol.Kind = iota + 64 // hello, a machine's first frame
	kindGrant                              // grant, the coordinator's first frame
	kindNeed                               // an index into the grant's Producers
	kindUploaded                           // a string: why the outputs are not in the bucket, or ""
	kindWorker                             // the number of the worker whose frames follow
	kindEnd                                // end, a machine's last frame
)

type hello struct {
	// Name is for people; two machines may have the same.
	Name string `json:"name"`
}

// grant gives a machine a task of its own checkout.
type grant struct {
	Task         string            `json:"task"`
	Key          string            `json:"key"`
	Args         []string          `json:"args,omitempty"`
	Params       []string          `json:"params,omitempty"`
	Dependencies map[string]string `json:"dependencies,omitempty"`
	Spent        int               `json:"spent,omitempty"`
	Timeout      int               `json:"timeout,omitempty"`
	Masks        []string          `json:"masks,omitempty"`
	Hooked       bool              `json:"hooked,omitempty"`
	// Clean says that the coordinator has none of the task's outputs, so it must start without any.
	Clean bool `json:"clean,omitempty"`
	// Shared says that another task of the run may write among the task's outputs.
	Shared bool `json:"shared,omitempty"`
	// Sandboxed and Limits are what the run's flags demand of every task.
	Sandboxed bool            `json:"sandboxed,omitempty"`
	Limits    protocol.Limits `json:"limits,omitzero"`
	// Producers are all the tasks with outputs that this one depends on, however indirectly.
	Producers []producer `json:"producers,omitempty"`
}

type producer struct {
	Task string `json:"task"`
	// Outputs is the fingerprint of the coordinator's copy.
	Outputs string `json:"outputs"`
}

// end says what became of a granted task.
type end struct {
	Result protocol.Result `json:"result"`
	// Lost is the cause of a worker's death, as in workers.LostError.
	Lost string `json:"lost,omitempty"`
	// HandedBack is why the machine will not run the task. A Declined Result, whose key differs, means the same.
	HandedBack string `json:"handedBack,omitempty"`
	// Log is true if the log of a failure is in the bucket.
	Log bool `json:"log,omitempty"`
}

// passed reports whether the task has succeeded.
func (e end) passed() bool {
	return e.Lost == "" && e.HandedBack == "" && !e.Result.Declined && !e.Result.Canceled && e.Result.Failure == nil
}

func outputsObject(run, task string) string   { return run + "/outputs/" + task }
func artifactObject(run, lease string) string { return run + "/artifact/" + lease }
func logObject(run, lease string) string      { return run + "/log/" + lease }
