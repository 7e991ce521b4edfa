package sandbox

import "os"

// Deprecated: Use Prestart.
func (launch Launch) Ahead(network bool) (*os.File, error) { return launch.Prestart(network) }
