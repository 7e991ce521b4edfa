package supervise

import (
	"slices"
	"syscall"

	"github.com/nadle-go/nadle/worker/process"
)

// stop sends SIGTERM to an attempt's processes, and kills those that are left after the grace period.
func (j *Job) stop(returned <-chan struct{}) {
	tree, clock := j.server.tree, &j.server.clock
	nested := tree.inSandbox()
	if !nested {
		tree.terminate()
	}
	bodyReturned := false
	for until := clock.Now() + milliseconds(int(j.grace.Load())); clock.Now() < until; {
		bodyReturned = closed(returned)
		if bodyReturned && !tree.busy() || !clock.Sleep(gracePoll, j.graceSkipped.Done()) {
			break
		}
	}
	if !closed(returned) || tree.busy() {
		j.killed.Store(true)
	}
	if nested && j.graceSkipped.Err() == nil {
		// The nested worker had the same grace period, and may still hold the attempt's last output.
		j.pump.await(returned, stuckAfter)
	}
	tree.kill(!bodyReturned)
	if !j.pump.await(returned, stuckAfter) {
		j.stuck.Store(true)
	}
}

// terminate asks the attempt's own processes to stop.
func (t *tree) terminate() {
	t.mu.Lock()
	defer t.mu.Unlock()
	process.Signal(syscall.SIGTERM, t.daemons, t.belongsToHost)
	// A stopped process cannot handle SIGTERM.
	process.Signal(syscall.SIGCONT, t.daemons, keepNone)
}

// killHosts kills every host and waits for it. The caller holds the lock.
func (t *tree) killHosts() {
	for _, h := range t.hosts {
		h.Kill()
	}
	clear(t.hosts)
}

// kill ends the attempt's own processes, and with withHosts the hosts too.
func (t *tree) kill(withHosts bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ending = true
	if !withHosts {
		t.forgetEnded()
		process.Kill(t.daemons, t.belongsToHost)
		// A host that does not reap its zombies must be killed, so that we can.
		others, _ := process.Outside(t.daemons)
		withHosts = len(slices.DeleteFunc(others, t.belongsToHost)) > 0
	}
	if withHosts {
		process.Kill(t.daemons, keepNone)
		t.killHosts()
	}
}

// retire ends a host and its children.
func (t *tree) retire(pid int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h := t.hosts[pid]; h != nil {
		process.Kill(t.daemons, func(info process.Info) bool { return !h.owns(info) })
		h.Kill()
		delete(t.hosts, pid)
	}
}

// close kills everything below the worker. An orderly close leaves the daemons.
func (t *tree) close(orderly bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.closed = true
	if !orderly {
		t.daemons = nil
	}
	process.Kill(t.daemons, keepNone)
}

// killNow kills the processes that run the attempt's code, and does not wait.
func (t *tree) killNow() {
	t.mu.Lock()
	defer t.mu.Unlock()
	process.Signal(syscall.SIGKILL, t.daemons, func(info process.Info) bool { return !t.runsAttempt(info) })
}
