//go:build amd64 || arm64

package observe

import (
	"crypto/sha256"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
)

func observer(t *testing.T) *Observer {
	t.Helper()
	o, err := New(Options{})
	if err != nil {
		t.Skip("this kernel cannot observe:", err)
	}
	return o
}

// within observes do, and returns when that has.
func within(o *Observer, do func()) {
	done := make(chan struct{})
	o.Go(func() {
		defer close(done)
		do()
	})
	<-done
}

// observed runs two shell scripts in a new folder, and returns what the second did there, by relative path.
func observed(t *testing.T, setup, script string) (map[string]Access, Result) {
	t.Helper()
	dir := check.Must(filepath.EvalSymlinks(t.TempDir()))
	check.NoError(t, exec.Command("sh", "-ec", "cd "+dir+"; "+setup).Run())
	o, command := observer(t), exec.Command("sh", "-c", script)
	command.Dir = dir
	var err error
	within(o, func() { Spawning(func() { err = command.Start() }) })
	check.NoError(t, err)
	check.NoError(t, command.Wait())
	result, left := o.Finish(time.Minute)
	check.Equal(t, len(left), 0)
	found := map[string]Access{}
	for _, a := range result.Accesses {
		found[strings.TrimPrefix(a.Path, dir+"/")] = a
	}
	return found, result
}

func TestSeesEachKindOfUse(t *testing.T) {
	found, result := observed(t, `mkdir real listed; touch real/a stat listed/x unused gone; echo old >edited
		ln -s real link; printf '#!/bin/cat\n' >tool; chmod +x tool`,
		`cat link/a /proc/self/cwd/listed/x; test -e stat; test -e no/such/file; ls listed; ./tool; echo >new; rm gone
		echo more >>edited; mkdir -p made/deep; echo >made/deep/f; mv made moved; cat moved/deep/f`)
	check.Equal(t, result.Incomplete, "")
	for path, want := range map[string]struct {
		before Kind
		uses   Use
	}{
		"link": {Link, Stat}, "real/a": {File, Read}, "listed/x": {File, Read}, "stat": {File, Stat},
		"no/such/file": {Missing, Stat}, "listed": {Folder, List}, "tool": {File, Run}, "new": {Missing, Write},
		"gone": {File, Write}, "edited": {File, Read | Write}, "made": {Missing, Mkdir | Move}, "moved": {Missing, Move},
		"moved/deep/f": {Missing, Read | Write}, check.Must(filepath.EvalSymlinks("/bin/cat")): {File, Run},
	} {
		if got := found[path]; got.Before != want.before || got.Uses&want.uses != want.uses {
			t.Errorf("%s: got %+v, want %+v", path, got, want)
		}
	}
	check.Equal(t, found["unused"].Uses|found["no"].Uses|found["new"].First, 0)
	check.Equal(t, found["link"].Detail.Target, "real")
	check.Equal(t, found["listed"].Detail.Entries, []string{"x"})
	check.Equal(t, found["edited"].Detail.Sum, sha256.Sum256([]byte("old\n")))
	isLoader := func(a Access) bool { return a.Uses&Run != 0 && strings.HasPrefix(filepath.Base(a.Path), "ld-") }
	check.Equal(t, slices.ContainsFunc(result.Accesses, isLoader), true)
}

func TestFollowsALinkThatTheTaskReplaced(t *testing.T) {
	found, _ := observed(t, "touch a b; ln -s a link", "cat link; ln -sfn b link; cat link")
	check.Equal(t, found["a"].Uses&found["b"].Uses&Read, Read)
}

func TestFollowsTheWorkingFolder(t *testing.T) {
	found, _ := observed(t, "mkdir a b c; touch a/1 b/2 c/3 c/4",
		"cd a; test -e 1; cd ../b; test -e 2; (cd ../c; test -e 3); test -e 5; cd ../c; mv ../c ../d; test -e 4")
	for _, path := range []string{"a/1", "b/2", "c/3", "b/5", "d/4"} {
		if found[path].Uses&Stat == 0 {
			t.Errorf("%s was not seen", path)
		}
	}
}

func TestTellsItsOwnServersFromOthers(t *testing.T) {
	foreign := check.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer foreign.Close()
	socket, o := filepath.Join(t.TempDir(), "s"), observer(t)
	within(o, func() {
		tcp, local := check.Must(net.Listen("tcp", "127.0.0.1:0")), check.Must(net.Listen("unix", socket))
		defer tcp.Close()
		defer local.Close()
		for _, server := range []net.Listener{foreign, tcp, local} {
			_ = check.Must(net.Dial(server.Addr().Network(), server.Addr().String())).Close()
		}
	})
	result, _ := o.Finish(time.Minute)
	check.Equal(t, result.Connections, []string{foreign.Addr().String()})
}

func TestAProcessThatIsLeftGoesOnWorking(t *testing.T) {
	o, command := observer(t), exec.Command("sh", "-c", "echo; read line; cat /etc/passwd")
	input, output := check.Must(command.StdinPipe()), check.Must(command.StdoutPipe())
	within(o, func() { Spawning(func() { check.NoError(t, command.Start()) }) })
	check.Must(output.Read(make([]byte, 1)))
	result, left := o.Finish(0)
	check.Equal(t, result.Incomplete, "it left a process running")
	defer left[0].Close()
	kept := make(chan struct{})
	go func() {
		defer close(kept)
		Keep([]int{int(left[0].Fd())})
	}()
	check.NoError(t, input.Close())
	check.Equal(t, check.Must(io.ReadAll(output)), check.Must(os.ReadFile("/etc/passwd")))
	check.NoError(t, command.Wait())
	<-kept
}

func TestASecondListenerIsRefused(t *testing.T) {
	o := observer(t)
	var err error
	within(o, func() { _, _, err = install() })
	o.Finish(time.Minute)
	check.Contains(t, err.Error(), "already observes")
}

func TestTooManyPaths(t *testing.T) {
	p, missing := paths{known: map[string]*Access{}}, t.TempDir()+"/missing/"
	for i := 0; i <= MaxPaths && p.incomplete == ""; i++ {
		p.use(0, missing+strconv.Itoa(i), Stat, true)
	}
	check.Equal(t, p.incomplete, "it used more than 500000 paths")
	check.Equal(t, len(p.known), MaxPaths)
}
