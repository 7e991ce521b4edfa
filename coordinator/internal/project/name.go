package project

// Name returns the name of the root package, or "" if it has none.
func (p *Project) Name() string { return p.Workspaces[0].name() }
