package coordinator

import "context"

// Open sets up the process and opens a Session.
//
// Deprecated: Call SetUpProcess and Process.Open.
func Open(ctx context.Context, request Request) (*Session, error) {
	return SetUpProcess().Open(ctx, request)
}
