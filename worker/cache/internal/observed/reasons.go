package observed

import (
	"context"
	"crypto/sha256"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/nadle-go/nadle/internal/observe"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/worker/cache/internal/key"
)

// Changes says what differs from the task's last run, for --why. Lost holds the files that it read and that are gone.
func (in *Inspector) Changes(ctx context.Context) (reasons []protocol.Reason, lost []string) {
	in.differences(ctx, func(then, now *Line) {
		reasons = append(reasons, in.reason(then, now))
		if then.How == Looked && now.Absent() && (then.Kind == file || then.Kind == executable) {
			lost = append(lost, then.Path)
		}
	})
	order := []protocol.ReasonKind{protocol.InputAdded, protocol.InputRemoved, protocol.InputChanged, protocol.OtherReason}
	slices.SortFunc(reasons, func(a, b protocol.Reason) int {
		if a.Kind != b.Kind {
			return slices.Index(order, a.Kind) - slices.Index(order, b.Kind)
		}
		return strings.Compare(a.Subject, b.Subject)
	})
	return slices.Compact(reasons), lost
}

func (in *Inspector) reason(then, now *Line) protocol.Reason {
	file := in.task.Absolute(now.Path)
	switch {
	case now.How == Program:
		return key.Because("PATH leads to another %s", now.Path)
	case now.How == Above:
		return key.Because("A folder above the project now has %s", now.Path)
	case then.Absent():
		return protocol.Reason{Kind: protocol.InputAdded, Subject: file}
	case now.Absent():
		return protocol.Reason{Kind: protocol.InputRemoved, Subject: file}
	case now.How == Listed && now.Kind == folder:
		if name := in.addedTo(then); name != "" {
			return protocol.Reason{Kind: protocol.InputAdded, Subject: path.Join(file, name)}
		}
		return key.Because("The names in the folder %s changed", file)
	}
	return protocol.Reason{Kind: protocol.InputChanged, Subject: file}
}

// addedTo returns the one name that is new in a listed folder, or "". A list holds only the hash of the names, so it
// tries the folder without each.
func (in *Inspector) addedTo(then *Line) string {
	const most = 1000
	entries, _ := observe.ListFolder(in.task.Absolute(then.Path))
	if len(entries) > most {
		return ""
	}
	entries = in.visible(then.Path, entries, in.Last, in.Own)
	for i, entry := range entries {
		if sha256.Sum256(key.AppendWords(nil, slices.Concat(entries[:i], entries[i+1:])...)) == then.Value {
			return observe.NameOf(entry)
		}
	}
	return ""
}

// ChangedPaths returns the absolute paths that differ from the task's last run, for --watch.
func (in *Inspector) ChangedPaths(ctx context.Context) (paths []string) {
	in.differences(ctx, func(_, now *Line) {
		if now.How != Program && now.How != Above {
			paths = append(paths, in.task.Absolute(now.Path))
		}
	})
	return paths
}

// differences calls note for each line of the last run that no longer holds, one at a time.
func (in *Inspector) differences(ctx context.Context, note func(then, now *Line)) {
	if in.Last == nil {
		return
	}
	var mu sync.Mutex
	// A path that cannot be read is the task's to report.
	_, _ = in.Refresh(ctx, &List{Lines: slices.Clone(in.Last.Lines)}, func(then, now *Line) error {
		if then.Kind != now.Kind || then.Value != now.Value {
			mu.Lock()
			defer mu.Unlock()
			note(then, now)
		}
		return nil
	})
}
