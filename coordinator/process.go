package coordinator

import (
	"github.com/nadle-go/nadle/coordinator/internal/remote"
	"github.com/nadle-go/nadle/coordinator/internal/run"
	"github.com/nadle-go/nadle/coordinator/internal/workers"
)

// Process is a process that has been set up to be a coordinator.
type Process struct{ shared run.Process }

// SetUpProcess makes this process adopt orphans, and takes the remote cache's secrets out of its environment.
// Both affect the whole program, so this is for package main to call.
func SetUpProcess() Process {
	return Process{run.Process{Orphans: workers.AdoptOrphans(), Secrets: remote.TakeSecrets()}}
}
