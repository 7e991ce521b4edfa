package reporters

// Deprecated: Use Wrote and Checked.
func (r *Reporter) Initialized(file string, tasks, notes []string) {
	r.Wrote(file, tasks, nil, notes)
	r.print("\nNext: nadle --list\n")
}
