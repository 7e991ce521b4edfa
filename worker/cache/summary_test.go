package cache

import (
	"os"
	"testing"
	"time"

	"github.com/nadle-go/nadle/internal/check"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

// summarized reports whether the summary alone shows the task's files to be unchanged.
func (b *bench) summarized() bool {
	project := b.open().project
	v := project.Verifier()
	defer v.Close()
	_, fingerprint := project.ReadSummary(fileset.NewStats(b.root)).Check(v, "root_build")
	return fingerprint != ""
}

// summarize prechecks the task until its index is no longer racy, and so gets a record.
func (b *bench) summarize() {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); !b.summarized(); time.Sleep(10 * time.Millisecond) {
		precheck := b.open().Precheck([]protocol.ScheduledTask{{Task: b.dispatch.Task}}, nil)
		_, ok := precheck.UpToDate(&b.dispatch, b.env)
		precheck.Close()
		precheck.summary.Save(1)
		if !ok || time.Now().After(deadline) {
			b.t.Fatalf("the task gets no record; up to date: %v", ok)
		}
	}
}

func TestADamagedSummaryOnlyCostsTime(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	b.summarize()
	check.NoError(t, os.Truncate(b.open().project.SummaryPath(), 100))
	if b.summarized() || !b.upToDate() {
		t.Error("the index should answer, and not the summary")
	}
}

func TestARecordEndsWithItsIndex(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	b.summarize()
	check.NoError(t, os.Remove(b.root+"/vault/nadle-state/index/root_build"))
	if b.summarized() {
		t.Error("the record has outlived the index")
	}
}

func TestOnlyOnePrecheckOfTheSameCacheTakesOverAnEarlyCheck(t *testing.T) {
	b := newBench(t)
	b.run(protocol.CacheMiss)
	b.summarize()
	start := func(options protocol.Options) *EarlyCheck {
		early := new(EarlyCheck)
		early.Start(b.root, options, fileset.NewStats(b.root), []string{"build"})
		return early
	}
	project, elsewhere := b.open().project, b.options
	elsewhere.CacheDir += "2"
	used, discarded := start(b.options), start(b.options)
	discarded.Discard()
	if used.handOver(project) == nil {
		t.Error("a valid check was not taken over")
	}
	for name, early := range map[string]*EarlyCheck{"used": used, "discarded": discarded, "other": start(elsewhere)} {
		if early.handOver(project) != nil {
			t.Errorf("the %s check was taken over", name)
		}
	}
}
