package supervise

import (
	"slices"
	"syscall"

	"github.com/nadle-go/nadle/worker/process"
)

// stop asks an attempt to end, and kills what is left of it after the grace.
func (j *Job) stop(returned <-chan struct{}) {
	tree := j.server.tree
	nested := tree.inSandbox()
	if !nested {
		tree.terminate()
	}
	bodyReturned := false
	for until := j.server.clock.Now() + milliseconds(j.Setup.Options.CancelGrace); j.server.clock.Now() < until; {
		bodyReturned = closed(returned)
		if bodyReturned && !tree.busy() || !j.server.clock.Sleep(gracePoll, j.graceSkipped.Done()) {
			break
		}
	}
	if nested && j.graceSkipped.Err() == nil {
		// It has had the same grace, and may still hold the attempt's last output.
		j.pump.await(returned, stuckAfter)
	}
	tree.kill(!bodyReturned)
	if !j.pump.await(returned, stuckAfter) {
		j.mu.Lock()
		defer j.mu.Unlock()
		j.stuck = true
	}
}

// terminate asks the attempt's own processes to stop.
func (t *tree) terminate() {
	t.mu.Lock()
	defer t.mu.Unlock()
	process.Signal(syscall.SIGTERM, t.daemons, t.belongsToHost)
	// One that was stopped could not act on it.
	process.Signal(syscall.SIGCONT, t.daemons, keepNone)
}

// killHosts follows their being killed. The caller holds the lock.
func (t *tree) killHosts() {
	for _, h := range t.hosts {
		h.Kill()
	}
	clear(t.hosts)
}

// kill ends the attempt's own processes, and on request the residents too.
func (t *tree) kill(withHosts bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.ending = true
	if !withHosts {
		t.forgetEnded()
		process.Kill(t.daemons, t.belongsToHost)
		// A resident that does not reap its dead children has to go, so that we can.
		others, _ := process.Outside(t.daemons)
		withHosts = len(slices.DeleteFunc(others, t.belongsToHost)) > 0
	}
	if withHosts {
		process.Kill(t.daemons, keepNone)
		t.killHosts()
	}
}

// retire ends a resident together with its fixtures.
func (t *tree) retire(pid int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h := t.hosts[pid]; h != nil {
		process.Kill(t.daemons, func(info process.Info) bool { return !h.owns(info) })
		h.Kill()
		delete(t.hosts, pid)
	}
}

// close ends everything below the worker, the daemons only if it is not orderly.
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
