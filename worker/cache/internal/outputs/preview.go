package outputs

// PreviewHistory reads all that PlanRestore needs, without the task's lock, for a plan that will not be applied.
func (t *Task) PreviewHistory() {
	t.PeekHistory()
	t.Incomplete = true
	if x := t.Read(t.Name); x != nil {
		t.Earlier, t.lastKey, t.Incomplete = x.Files, x.Key, x.Busy || x.Scope != t.scope()
	}
}
