package coordinator

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/nadle-go/nadle/coordinator/internal/graph"
	"github.com/nadle-go/nadle/protocol"
	"github.com/nadle-go/nadle/tasks/fileset"
	"github.com/nadle-go/nadle/worker/cache"
)

// fingerprintExcluded returns what each excluded dependency passes on. It does not
// run, but its dependents still read what it last produced, so a key without that
// would give a stale hit once another run has rebuilt it.
func (s *Session) fingerprintExcluded(ctx context.Context, plan *graph.Plan) map[*protocol.Task]string {
	if !s.options.Cache {
		return nil
	}
	fingerprints := map[*protocol.Task]string{}
	for _, node := range plan.Nodes {
		for _, task := range node.Excluded {
			if _, known := fingerprints[task]; known {
				continue
			}
			produced := map[string]string{}
			for _, producer := range s.registry.Producers(task, s.options.ImplicitDependencies) {
				fingerprint, err := s.fingerprintOutputs(ctx, producer)
				if err != nil {
					// Nobody knows what is there, so no dependent may have a hit on it.
					fingerprint = rand.Text()
				}
				if fingerprint != "" {
					produced[producer.ID] = fingerprint
				}
			}
			fingerprints[task] = cache.PassOn(produced)
		}
	}
	return fingerprints
}

// fingerprintOutputs returns "" for a task whose list of outputs is empty.
func (s *Session) fingerprintOutputs(ctx context.Context, task *protocol.Task) (string, error) {
	outputs, err := s.declared(task, task.Outputs)
	if outputs == nil {
		return "", err
	}
	entries, err := outputs.Walk(ctx, fileset.WalkOptions{Want: fileset.File | fileset.Link, Follow: true})
	if err != nil {
		return "", err
	}
	owned := s.cache().Owns
	hash := sha256.New()
	for _, entry := range entries {
		if owned(entry.Path) {
			continue
		}
		// Rel cannot fail on two absolute paths, and only a link has a target.
		name, _ := filepath.Rel(s.project.Root, entry.Path)
		target, _ := os.Readlink(entry.Path)
		_, _ = fmt.Fprintf(hash, "%q %q\n", name, target)
		if entry.Target == fileset.File {
			if err := hashFile(ctx, hash, entry.Path); err != nil {
				return "", err
			}
		}
	}
	return hex.EncodeToString(hash.Sum(nil)), nil
}

func hashFile(ctx context.Context, hash io.Writer, path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	// Closing the file cuts a long read short.
	defer context.AfterFunc(ctx, func() { _ = file.Close() })()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	_, _ = fmt.Fprintln(hash, info.Size(), info.Mode()&0o100 != 0)
	_, err = io.Copy(hash, file)
	return err
}
