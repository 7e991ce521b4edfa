package index

import "context"

// An input that has a new stamp and its old bytes after a run was either changed and changed back meanwhile, or
// written again by the task. The first spoils the result. If it happens in two runs in a row, it is the second.

// rewritten returns the inputs that were written again with the same bytes: those that the last run marked, which it
// marks in scan too, and the others.
func (t *Task) rewritten(ctx context.Context, scan *Inputs, earlier []State) (again, first []State) {
	marked := ByPath(earlier, Input)
	for i := range scan.Files {
		then := &scan.Files[i]
		now, err := t.Stat(then.Path, Input)
		if err != nil || now.Stamp == then.Stamp || t.Hash(ctx, &now, nil) != nil || now.Sum != then.Sum {
			continue
		}
		// A config counts as it was when it was loaded, which only an equal sum from before that vouches for.
		if last := marked[then.Path]; last != nil && last.Owner == Produced && (!then.implicit || last.Sum == now.Sum) {
			then.Owner = Produced
			again = append(again, *then)
		} else {
			first = append(first, *then)
		}
	}
	return again, first
}

// markRewritten notes inputs for the next run's rewritten.
func (scan *Inputs) markRewritten(files []State) {
	for i := range files {
		if s := Find(scan.Files, files[i].Path); s != nil {
			s.Owner = Produced
		}
	}
}
