package supervise

// Deprecated: Use UseAsHost.
func (n *Nested) Employ(j *Job) bool { return n.UseAsHost(j) }
