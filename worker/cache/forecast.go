package cache

import (
	"context"

	"github.com/nadle-go/nadle/internal/depkey"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
	"github.com/nadle-go/nadle/worker/cache/internal/observed"
	"github.com/nadle-go/nadle/worker/cache/internal/store"
)

// Forecast returns what Check would find in this checkout's cache, and after a hit the task's fingerprint. It does not
// wait for the task's lock, and changes no entry and no output. The task must not have an options function.
func (c *Cache) Forecast(ctx context.Context, dispatch *protocol.Execute, env []string) (protocol.Verdict, string) {
	switch {
	case !dispatch.Task.Cacheable():
		return protocol.Verdict{Outcome: protocol.NotCacheable}, ""
	case !c.project.Options.Cache:
		return protocol.Verdict{Outcome: protocol.CacheDisabled}, ""
	case c.project.Options.Force:
		return miss(key.Because("--force was given")), ""
	}
	e := c.newEntry(c.project.Task(dispatch), nil, env, func(protocol.Channel, string) {})
	defer e.Close()
	t := e.task
	if fingerprint, err := t.FastCheck(t.Name, e.hash); err == nil {
		return protocol.Verdict{Outcome: protocol.UpToDate}, fingerprint
	}
	err := t.Compile()
	if err == nil {
		t.PreviewHistory()
		e.beginObserved(ctx)
		err = e.identify(ctx)
	}
	if err != nil {
		return miss(key.Because("The inputs cannot be read: %v", err)), ""
	}
	latest, _ := t.Entries.Load(ctx)
	entry := e.findEntry(ctx)
	if entry == nil {
		verdict := e.forecastMiss(ctx, latest)
		if t.Options.URL != "" {
			verdict.Reasons = append(verdict.Reasons, key.Because("The remote cache was not asked"))
		}
		return verdict, ""
	}
	plan, err := t.PlanRestore(ctx, entry, t.Entries.Dir(e.key), e.inputs.Files)
	if err != nil {
		return miss(key.Because("%s", err)), ""
	}
	verdict := protocol.Verdict{Outcome: protocol.FromCache, Source: "local"}
	if plan.Empty() && latest == e.key {
		verdict = protocol.Verdict{Outcome: protocol.UpToDate}
	}
	return verdict, e.fingerprintOf(entry.Outputs)
}

// findEntry returns the entry that the task would reuse, and makes its key the task's. It returns nil if there is none.
func (e *Entry) findEntry(ctx context.Context) *store.Metadata {
	o, base := e.observation, e.key
	if o == nil {
		entry, _ := e.readEntry(ctx)
		return entry
	}
	for list := range e.localLists {
		if list == nil || list.Base != base || list.Untrusted != "" {
			continue
		}
		if _, err := o.Verify(ctx, list); err != nil {
			continue
		}
		o.list, e.key = list, list.Key()
		e.task.Probed = func(name string) bool { return list.Find(name, observed.Probed) != nil }
		if entry, _ := e.readEntry(ctx); entry != nil {
			return entry
		}
		e.key = base
	}
	return nil
}

func (e *Entry) forecastMiss(ctx context.Context, latest key.Key) protocol.Verdict {
	if service := e.undeclaredService(); service != "" {
		return miss(key.Because("The service %s declares no inputs", service))
	}
	var reasons []protocol.Reason
	if o := e.observation; o != nil {
		if reasons = e.observedReasons(ctx); len(reasons) == 0 && o.Last != nil && o.Last.Untrusted != "" {
			return miss(key.Because("Its last run was not saved, since %s", o.Last.Untrusted))
		}
	} else if previous, _ := e.task.Entries.Read(ctx, latest); previous != nil {
		reasons = e.basis.Reasons(previous.Record, e.task.Root)
	}
	if len(reasons) == 0 {
		return miss(protocol.Reason{Kind: protocol.NoPreviousCache})
	}
	return miss(reasons...)
}

// LastFingerprint returns the fingerprint that a task would have if it ran and wrote what it did the last time.
func (c *Cache) LastFingerprint(dispatch *protocol.Execute) string {
	if len(dispatch.Task.Outputs) == 0 {
		return FingerprintOf(dispatch.Dependencies)
	}
	if x := c.project.Read(key.NameOf(dispatch.Task.ID)); x != nil {
		return x.Fingerprint
	}
	return depkey.Unknown().String()
}
