package policy

// Deprecated: Use HoldsProtected.
func (p *Policy) Shelters(path string) bool { return p.HoldsProtected(path) }
