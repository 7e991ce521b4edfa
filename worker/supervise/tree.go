package supervise

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/signal"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks"
	"github.com/nadle-go/nadle/worker/internal/redraw"
	"github.com/nadle-go/nadle/worker/process"
)

// tree classifies the processes below a worker. Each is a daemon, which a successful attempt left behind; a host, which
// serves many attempts; a host's child, started while the host loaded; or else the running attempt's own.
type tree struct {
	keeper *process.PipeKeeper
	// stdin, if set, replaces /dev/null as the standard input of what is started.
	stdin *os.File
	// started is set by each start of a process.
	started atomic.Bool

	mu      sync.Mutex
	daemons []protocol.ProcessID
	hosts   map[int]*host
	// pipes are those of the children that may still be written to.
	pipes []*process.Pipe
	// current is the host in which the running attempt takes place, if any.
	current *host
	// ending refuses new processes while an attempt's tree is being ended.
	ending bool
	// closed does so for good.
	closed bool
	// suspended makes new processes start stopped.
	suspended bool
}

type host struct {
	*process.Child
	children []protocol.ProcessID
	// nested marks a worker in a sandbox, which signals its own descendants.
	nested     bool
	fileMemory func() int64
	// active is true if it hosts the running attempt, or was started by it.
	active bool
}

func (h *host) owns(info process.Info) bool {
	return info.PID == h.PID() || info.Among(h.children)
}

func newTree(keeper *process.PipeKeeper) *tree { return &tree{keeper: keeper, hosts: map[int]*host{}} }

var devNull = sync.OnceValues(func() (*os.File, error) { return os.Open(os.DevNull) })

// child is a tasks.Process.
type child struct {
	*process.Child
	pipes []*process.Pipe
	done  chan struct{}
	// filter and release are set for a child at a terminal. release is called when it has ended, or could not start.
	filter  *redraw.Filter
	release func()
}

func (c *child) Done() <-chan struct{} { return c.done }

func (c *child) Drain() {
	for _, pipe := range c.pipes {
		pipe.Drain()
	}
	if c.filter != nil {
		c.filter.Flush()
	}
}

type adjuster = func(*syscall.SysProcAttr)

// start starts command, and calls ended with its peak memory before it is Done.
// With adjust set, the process is a nested worker.
func (t *tree) start(command tasks.Command, adjust adjuster, ended func(peak int64)) (tasks.Process, error) {
	c := &child{done: make(chan struct{}), release: func() {}}
	stdin, err := t.input()
	if err != nil {
		return nil, err
	}
	stdio := []*os.File{stdin}
	defer func() {
		for _, file := range slices.Compact(stdio[1:]) {
			_ = file.Close() // The child has its own copies.
		}
	}()
	channels := []protocol.Channel{protocol.ChannelStdout, protocol.ChannelStderr}
	if command.Merged {
		channels = []protocol.Channel{protocol.ChannelCommand}
	}
	for _, channel := range channels {
		pipe, writer, err := process.NewPipe(channel, command.Print)
		if err != nil {
			return nil, err
		}
		c.pipes, stdio = append(c.pipes, pipe), append(stdio, writer)
	}
	if command.Merged {
		stdio = append(stdio, stdio[1])
	}
	return t.launch(c, command, adjust, stdio, ended)
}

// input returns the stdin of a command that has no keyboard.
func (t *tree) input() (*os.File, error) {
	if t.stdin != nil {
		return t.stdin, nil
	}
	return devNull()
}

// launch starts command as c, whose pipes are open.
func (t *tree) launch(
	c *child, command tasks.Command, adjust adjuster, stdio []*os.File, ended func(peak int64),
) (_ tasks.Process, err error) {
	t.notePipes(c.pipes)
	t.keeper.Hold(true, c.pipes...)
	if c.Child, err = t.spawn(command, adjust, slices.Concat(stdio, command.Files)); err != nil {
		t.keeper.Hold(false, c.pipes...)
		c.release()
		return nil, err
	}
	go func() {
		<-c.Exited()
		c.Drain()
		t.keeper.Hold(false, c.pipes...)
		c.release()
		if !command.Resident {
			ended(c.Peak())
		}
		close(c.done)
	}()
	return c, nil
}

func (t *tree) spawn(command tasks.Command, adjust adjuster, files []*os.File) (*process.Child, error) {
	path, err := process.LookPath(command.Name, command.Dir, command.Env)
	if err != nil {
		return nil, err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ending || t.closed {
		return nil, errors.New("the task has ended")
	}
	spec := process.Spec{
		Path: path, Args: append([]string{command.Name}, command.Args...), Env: command.Env, Dir: command.Dir,
		Files: files, OnOurDeath: syscall.SIGKILL, Adjust: adjust,
	}
	t.started.Store(true)
	spawned, err := process.Spawn(spec)
	if errors.Is(err, syscall.ENOEXEC) {
		// As execvp(3) does for a script without a #! line.
		spec.Path, spec.Args = "/bin/sh", append([]string{"sh", path}, command.Args...)
		spawned, err = process.Spawn(spec)
	}
	if err != nil {
		if _, missing := os.Stat(command.Dir); command.Dir != "" && errors.Is(missing, fs.ErrNotExist) {
			return nil, fmt.Errorf("the working directory %s does not exist", command.Dir)
		}
		return nil, err
	}
	if command.Resident {
		// The only other use of adjust is to give a process its terminal.
		h := &host{Child: spawned, nested: command.Piped && adjust != nil, active: true}
		t.hosts[spawned.PID()] = h
		if t.current == nil && !h.nested {
			t.current = h
		}
	}
	if t.suspended {
		process.Signal(syscall.SIGSTOP, t.daemons, keepNone)
	}
	return spawned, nil
}

func keepNone(process.Info) bool { return false }

// hostOf returns the host that a process is, or is a child of, or else nil. The caller holds the lock.
func (t *tree) hostOf(info process.Info) *host {
	for _, h := range t.hosts {
		if h.owns(info) {
			return h
		}
	}
	return nil
}

func (t *tree) belongsToHost(info process.Info) bool { return t.hostOf(info) != nil }

// forgetEnded drops the hosts that have ended, whose children then count as the attempt's. The caller holds the lock.
func (t *tree) forgetEnded() {
	maps.DeleteFunc(t.hosts, func(_ int, h *host) bool { return closed(h.Exited()) })
}

// begin prepares for an attempt in a host. Any process that is new since the last attempt is a daemon's.
func (t *tree) begin(hostPID int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ending, t.current = false, t.hosts[hostPID]
	for _, h := range t.hosts {
		h.active = h == t.current
	}
	if len(t.daemons) > 0 {
		others, ofDaemons := process.Outside(t.daemons)
		// Nothing in a sandbox is ever a daemon. Parents are listed before their children.
		confined := map[int]bool{}
		t.daemons = living(append(ofDaemons, slices.DeleteFunc(others, func(info process.Info) bool {
			confined[info.PID] = t.isNested(info) || confined[info.Parent]
			return confined[info.PID] || t.belongsToHost(info)
		})...))
	}
}

// isNested reports whether a process is a nested worker. The caller holds the lock.
func (t *tree) isNested(info process.Info) bool {
	h := t.hosts[info.PID]
	return h != nil && h.nested
}

// inSandbox reports whether the running attempt takes place in a nested worker.
func (t *tree) inSandbox() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.current != nil && t.current.nested
}

func living(infos []process.Info) []protocol.ProcessID {
	var ids []protocol.ProcessID
	for _, info := range infos {
		if !info.Ended {
			ids = append(ids, info.ProcessID)
		}
	}
	return ids
}

// busy reports whether any of the attempt's own processes still runs.
func (t *tree) busy() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.attemptProcesses()) > 0
}

// attemptProcesses returns the attempt's own live processes. The caller holds the lock.
func (t *tree) attemptProcesses() []protocol.ProcessID {
	others, _ := process.Outside(t.daemons)
	return living(slices.DeleteFunc(others, t.belongsToHost))
}

// keepSurvivors records what a successful attempt left running, as the host's children or as the daemons it returns.
// members are those that usage has found since the attempt's code returned.
func (t *tree) keepSurvivors(members []process.Info, asHostChildren bool) (daemons []protocol.ProcessID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	left := living(slices.DeleteFunc(members, t.belongsToHost))
	switch {
	case len(left) == 0:
	case asHostChildren && t.current != nil:
		t.current.children = append(t.current.children, left...)
	default:
		// A daemon may hold a host's pipes and print under a later task, so the hosts are killed.
		process.KillSingly(t.daemons, func(info process.Info) bool { return !t.belongsToHost(info) })
		t.killHosts()
		daemons = slices.Concat(left, t.attemptProcesses())
		t.daemons = append(t.daemons, daemons...)
	}
	return daemons
}

func (t *tree) suspend(suspended bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.suspended = suspended
	if suspended {
		process.Signal(syscall.SIGSTOP, t.daemons, keepNone)
	} else {
		process.Signal(syscall.SIGCONT, t.daemons, keepNone)
	}
}

// usage returns the memory of the attempt's processes and its host, and a CPU time
// that grows by what they spend. It also returns those processes.
func (t *tree) usage() (total protocol.Usage, members []process.Info) {
	t.mu.Lock()
	defer t.mu.Unlock()
	// In this order, a process that is reaped meanwhile is not counted twice.
	total.CPU = process.ReapedCPU()
	others, _ := process.Outside(t.daemons)
	for _, info := range others {
		total.CPU += info.Usage.CPU
		if !info.Ended && t.runsAttempt(info) {
			total.Memory += info.Usage.Memory
			members = append(members, info)
		}
	}
	return total, members
}

// cpuAtStart is the CPU time of usage before an attempt has started anything. Each attempt leaves only daemons, hosts
// and what is below those, so while the hosts have nothing below them the tree need not be listed.
func (t *tree) cpuAtStart() time.Duration {
	t.mu.Lock()
	total, alone := process.ReapedCPU(), true
	for pid, h := range t.hosts {
		total += process.CPU(pid)
		alone = alone && !h.nested && len(h.children) == 0 && !closed(h.Exited())
	}
	t.mu.Unlock()
	if alone {
		return total
	}
	listed, _ := t.usage()
	return listed.CPU
}

// runsAttempt reports whether a process runs the attempt's code. The caller holds the lock.
func (t *tree) runsAttempt(info process.Info) bool {
	h := t.hostOf(info)
	return h == nil || h.active && !t.isNested(info)
}

func (t *tree) listDaemons() []protocol.ProcessID {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Clone(t.daemons)
}

// reapInterval is how often orphans are reaped while commands keep starting.
const reapInterval = 20 * time.Millisecond

// reapOrphans reaps adopted processes as init would, since a task may wait for one to vanish. While commands keep
// starting it polls, because the SIGCHLD of each would wake three threads.
func (t *tree) reapOrphans() {
	ended := make(chan os.Signal, 1)
	all := func(process.Info) bool { return true }
	for {
		signal.Notify(ended, syscall.SIGCHLD)
		process.Reap(all)
		<-ended
		signal.Stop(ended)
		for busy := true; busy; busy = t.started.Swap(false) {
			time.Sleep(reapInterval)
			process.Reap(all)
		}
	}
}
