// Package watch repeats a run when the files that it depends on change.
//
// Invariants:
//   - A notification is only a reason to scan. What changed is the difference
//     between two scans, so that renames, new folders and a full queue lose nothing.
//   - A folder is watched before it is read, and a round's baseline is taken before
//     the round starts.
//   - One round runs at a time, and has ended before the next begins.
package watch

import (
	"context"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
)

const (
	// A scan waits for debounce after the last notification, but no longer than maxDebounce.
	debounce    = 100 * time.Millisecond
	maxDebounce = time.Second
	// grace is how long a round may run before a change cancels it.
	grace = 2 * time.Second
	// A file that changes in this many rounds in a row, and never between them, is
	// taken for something that a task writes without declaring it.
	maxStreak = 4
	// The same goes for one that restarts this many rounds in a row, each time just
	// after a task has started. The round that follows still sees the last change.
	maxRestarts = 3
	// A service writes between rounds, as a person does. So it takes this many rounds in a row, each followed by a change
	// of the same file within grace.
	maxEchoes = 10
)

// Scope says which files matter.
type Scope struct {
	// Inputs and Outputs hold a set for each task of the plan, or nil if it declares none.
	Inputs, Outputs []*fileset.Set
	// Unignored are more inputs, less what git ignores.
	Unignored []*fileset.Set
	// Observed is nil unless a task's inputs are observed.
	Observed Observed
	// Configs select the files whose change calls for a reload.
	Configs []*fileset.Set
	// Ignored reports a path that never matters, with all that is below it.
	Ignored func(path string) bool
	// Services says that the plan has services, which run on between rounds.
	Services bool
	// Broken means that nothing can run before a reload has succeeded.
	Broken bool
}

// Target is what Loop repeats. Run and Reload report their own failures.
type Target struct {
	// Root is the project's absolute path.
	Root string
	// Scope follows from configs that were read after Loaded.
	Scope  Scope
	Loaded time.Time
	// Run returns once all of the round's processes have ended.
	Run    func(context.Context, *Activity)
	Reload func(context.Context) Scope
	Say    func(channel protocol.Channel, format string, args ...any)
}

type loop struct {
	Target
	scanner *scanner
	// baseline is what the present round began with, plus what its tasks wrote.
	// latest is the last scan, which began at scanned.
	baseline, latest snapshot
	scanned          time.Time
	// changed holds the paths in which they differ.
	changed []string
	// stale means that a config has changed since it was loaded.
	stale bool
	// running is true during a round.
	running bool
	// digests holds the baseline's contents for files that have changed before.
	digests map[string]digest
	// streaks counts, by counterKey, the finished rounds in a row with a change. restarts counts canceled ones.
	streaks, restarts map[string]int
	// echoes counts the rounds in a row that a change has followed at once.
	echoes map[string]int
}

func newLoop(target Target) *loop {
	return &loop{Target: target, scanner: newScanner(target.Root), digests: map[string]digest{}}
}

// Loop runs the target, and again after each change, until ctx ends.
func Loop(ctx context.Context, target Target) error {
	l := newLoop(target)
	defer l.scanner.close()
	err := l.resetBaseline(ctx)
	isInput := func(f file) bool { return f.input }
	onlyDeclared := l.Scope.Observed == nil && !l.Scope.Services
	if err == nil && onlyDeclared && !slices.ContainsFunc(slices.Collect(maps.Values(l.latest)), isInput) {
		l.Say(protocol.ChannelWarn, "No watchable inputs for the requested tasks — nothing to watch.")
		return nil
	}
	for err == nil {
		if err = l.round(ctx); err == nil {
			err = l.await(ctx)
		}
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

func (l *loop) round(ctx context.Context) (err error) {
	canceled := false
	if l.stale || l.Scope.Broken {
		var scope Scope
		l.stale, l.Loaded = false, time.Now()
		if canceled, err = l.supervise(ctx, func(ctx context.Context, _ *Activity) { scope = l.Reload(ctx) }); err != nil {
			return err
		}
		l.Scope = scope
		if err = l.resetBaseline(ctx); err != nil {
			return err
		}
	}
	if !canceled && !l.Scope.Broken {
		if canceled, err = l.supervise(ctx, l.Run); err != nil {
			return err
		}
	}
	if canceled {
		// Every round of a server is canceled, so a change in one is no sign that a task wrote it. countRestart decides.
		l.streaks = atLeast(maxStreak, l.streaks)
		return nil
	}
	l.countStreaks()
	l.restarts = atLeast(maxRestarts, l.restarts)
	l.Say(protocol.ChannelLog, "Watching for changes… (press Ctrl-C to exit)")
	return nil
}

// resetBaseline takes a baseline for a new scope. A config that changed while the configs
// were being read stays a change.
func (l *loop) resetBaseline(ctx context.Context) error {
	before := l.baseline
	if err := l.scan(ctx); err != nil {
		return err
	}
	l.baseline = maps.Clone(l.latest)
	for path, now := range l.latest {
		if old, known := before[path]; now.config && known {
			l.baseline[path] = old
		} else if now.config && now.ctime >= l.Loaded.UnixNano() {
			delete(l.baseline, path)
		}
	}
	for path, old := range before {
		if _, present := l.latest[path]; old.config && !present && !exists(path) {
			l.baseline[path] = old
		}
	}
	l.changed = l.baseline.differences(l.latest)
	return nil
}

func (l *loop) scan(ctx context.Context) (err error) {
	l.scanned = time.Now()
	scope := l.Scope
	if l.running {
		scope.Observed = nil
	}
	l.latest, err = l.scanner.scan(ctx, scope)
	return err
}

// supervise runs job to its end, and cancels it if files change and its grace is over.
func (l *loop) supervise(ctx context.Context, job func(context.Context, *Activity)) (canceled bool, err error) {
	jobCtx, cancel := context.WithCancel(ctx)
	defer cancel()
	activity := &Activity{outputs: l.Scope.Outputs, notify: l.scanner.notify}
	activity.began, activity.ended = map[int]time.Time{}, map[int]time.Time{}
	done := make(chan struct{})
	go func() {
		defer close(done)
		job(jobCtx, activity)
	}()
	l.running = true
	graceOver := time.After(grace)
	for err == nil && (graceOver != nil || len(l.changed) == 0) {
		select {
		case <-done:
			l.running = false
			return false, l.findChanges(ctx, activity)
		case <-graceOver:
			graceOver = nil
		case <-l.scanner.wake:
			l.waitForQuiet(done, debounce)
			err = l.findChanges(ctx, activity)
		}
	}
	cancel()
	<-done
	l.running = false
	if err != nil {
		return false, err
	}
	l.Say(protocol.ChannelLog, "Restarting: %s changed.", l.name(l.changed[0]))
	err = l.findChanges(ctx, activity)
	l.countRestart(activity)
	return true, err
}

// findChanges scans, and takes into the baseline what the round wrote itself.
func (l *loop) findChanges(ctx context.Context, activity *Activity) error {
	previous := l.scanned
	if err := l.scan(ctx); err != nil {
		return err
	}
	l.changed = slices.DeleteFunc(l.baseline.differences(l.latest), func(path string) bool {
		now, present := l.latest[path]
		from, to := time.Unix(0, now.ctime), time.Unix(0, now.ctime)
		if !present {
			from, to = previous, time.Now()
		}
		switch old, known := l.digests[path]; {
		case activity.wrote(path, from, to), l.streaks[l.counterKey(path)] >= maxStreak,
			l.restarts[l.counterKey(path)] >= maxRestarts && activity.justBegan(to):
			l.stale = l.stale || now.config || l.baseline[path].config
			delete(l.digests, path)
		case !known || !present || old != digestOf(path, now):
			return false
		}
		delete(l.baseline, path)
		if present {
			l.baseline[path] = now
		}
		return true
	})
	return nil
}

// counterKey is what a change is counted under: the file, or for a new file its
// folder, since a task may choose a new name each time.
func (l *loop) counterKey(path string) string {
	if _, known := l.baseline[path]; known {
		return path
	}
	return filepath.Join(filepath.Dir(path), "*")
}

// countStreaks ends the endless loop of a task that writes among the inputs.
func (l *loop) countStreaks() {
	streaks := atLeast(maxStreak, l.streaks)
	l.changed = slices.DeleteFunc(l.changed, func(path string) bool {
		key := l.counterKey(path)
		if streaks[key] == 0 && l.streaks[key]+1 == maxStreak {
			l.warnIgnored(key, "during every run, so that no longer starts another")
		}
		streaks[key] = l.streaks[key] + 1
		return streaks[key] >= maxStreak
	})
	l.streaks = streaks
}

// countRestart ends the endless restarts of a long task that writes among the inputs
// as it starts. A change at any other time resets the count.
func (l *loop) countRestart(activity *Activity) {
	restarts := atLeast(maxRestarts, l.restarts)
	for _, path := range l.changed {
		key := l.counterKey(path)
		if now, present := l.latest[path]; !present || !activity.justBegan(time.Unix(0, now.ctime)) {
			delete(restarts, key)
			continue
		}
		if restarts[key] == 0 && l.restarts[key]+1 == maxRestarts {
			l.warnIgnored(key, "just after every start, so that no longer restarts the run")
		}
		restarts[key] = l.restarts[key] + 1
	}
	l.restarts = restarts
}

// withoutEchoes ends the endless restarts of a service that writes among its inputs once it is ready.
func (l *loop) withoutEchoes(changed []string, idleSince time.Time) []string {
	if !l.Scope.Services || len(changed) == 0 {
		return changed
	}
	echoes := atLeast(maxEchoes, l.echoes)
	defer func() { l.echoes = echoes }()
	if time.Since(idleSince) >= grace {
		return changed
	}
	return slices.DeleteFunc(changed, func(path string) bool {
		key := l.counterKey(path)
		if echoes[key] == 0 && l.echoes[key]+1 == maxEchoes {
			l.warnIgnored(key, "just after every start of a service, so that no longer restarts it")
		}
		echoes[key] = l.echoes[key] + 1
		return echoes[key] >= maxEchoes
	})
}

func (l *loop) warnIgnored(key, when string) {
	l.Say(protocol.ChannelWarn, "%s changes %s. If a task writes it, declare it as an output.", l.name(key), when)
}

// atLeast returns a new map of the counts that have reached limit.
func atLeast(limit int, counts map[string]int) map[string]int {
	reached := maps.Collect(maps.All(counts))
	maps.DeleteFunc(reached, func(_ string, count int) bool { return count < limit })
	return reached
}

// await returns when another round is due, with its baseline taken.
func (l *loop) await(ctx context.Context) error {
	pause, idleSince := debounce, time.Now()
	if slices.ContainsFunc(l.changed, func(path string) bool { return l.streaks[l.counterKey(path)] == maxStreak-1 }) {
		// Wait longer, so that a person's next save falls between rounds and resets the streak.
		pause = maxDebounce
	}
	for due := len(l.changed) > 0; ; {
		if !due {
			select {
			case <-l.scanner.wake:
			case <-ctx.Done():
			}
		}
		l.waitForQuiet(ctx.Done(), pause)
		before := l.latest
		if err := l.scan(ctx); err != nil {
			return err
		}
		for _, path := range l.withoutEchoes(before.differences(l.latest), idleSince) {
			due = true
			delete(l.streaks, l.counterKey(path))
			delete(l.restarts, l.counterKey(path))
		}
		if due {
			break
		}
	}
	for _, path := range l.baseline.differences(l.latest) {
		now, present := l.latest[path]
		l.stale = l.stale || now.config || l.baseline[path].config
		delete(l.digests, path)
		if present && now.size <= maxDigested {
			l.digests[path] = digestOf(path, now)
		}
	}
	l.baseline, l.changed = maps.Clone(l.latest), nil
	return nil
}

// waitForQuiet waits until no notification has come for the length of pause.
func (l *loop) waitForQuiet(stop <-chan struct{}, pause time.Duration) {
	for limit := time.After(maxDebounce); ; {
		select {
		case <-l.scanner.wake:
			continue
		case <-time.After(pause):
		case <-limit:
		case <-stop:
		}
		return
	}
}

func (l *loop) name(path string) string {
	if relative, err := filepath.Rel(l.Root, path); err == nil {
		return relative
	}
	return path
}
