// Package natsd runs a real NATS server on loopback, for tests and the benchmark. It builds the server itself, so that
// it stays out of go.mod. Its names are exported only so that other packages of this module can import them.
package natsd

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

const (
	version = "v2.15.3"
	// startPatience is there to end a hung test, not to measure anything.
	startPatience = time.Minute
)

var binary = sync.OnceValues(func() (string, error) {
	module, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("go env GOMOD: %w", err)
	}
	tools := filepath.Join(filepath.Dir(strings.TrimSpace(string(module))), ".tools")
	path := filepath.Join(tools, "nats-server-"+version)
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	// Test packages run at once, so each builds in a folder of its own.
	partial := fmt.Sprint(path, ".", os.Getpid())
	defer func() { _ = os.RemoveAll(partial) }()
	install := exec.Command("go", "install", "-ldflags=-s -w", "github.com/nats-io/nats-server/v2@"+version)
	install.Env = append(os.Environ(), "CGO_ENABLED=0", "GOBIN="+partial)
	if output, err := install.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building nats-server: %w\n%s", err, output)
	}
	return path, os.Rename(filepath.Join(partial, "nats-server"), path)
})

// Server is a nats-server with JetStream.
type Server struct {
	dir     string
	process *exec.Cmd
	ports   struct{ Nats, Monitoring []string }
}

// Start starts a server that keeps its files in dir. Config is added to its
// configuration. The caller must Kill it.
func Start(dir, config string) (*Server, error) {
	s := &Server{dir: dir}
	err := os.WriteFile(filepath.Join(dir, "server.conf"), []byte("server_name: test\n"+config+"\n"), 0o600)
	if err != nil {
		return nil, err
	}
	return s, s.start("-1")
}

func (s *Server) start(port string) error {
	path, err := binary()
	if err != nil {
		return err
	}
	s.process = exec.Command(path, "-js", "-a", "127.0.0.1", "-p", port, "-m", "-1",
		"-c", "server.conf", "-sd", "store", "-l", "server.log", "--ports_file_dir", ".")
	s.process.Dir, s.process.Stderr = s.dir, os.Stderr
	if err := s.process.Start(); err != nil {
		return err
	}
	file := filepath.Join(s.dir, fmt.Sprintf("%s_%d.ports", filepath.Base(path), s.process.Process.Pid))
	for deadline := time.Now().Add(startPatience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if ports, err := os.ReadFile(file); err == nil && json.Unmarshal(ports, &s.ports) == nil {
			return nil
		}
	}
	s.Kill()
	log, err := os.ReadFile(filepath.Join(s.dir, "server.log"))
	return errors.Join(fmt.Errorf("nats-server did not start:\n%s", log), err)
}

// URL is the address for clients.
func (s *Server) URL() string { return s.ports.Nats[0] }

// Kill ends the server as a crash would. It may be called again.
func (s *Server) Kill() {
	_ = s.process.Process.Kill()
	_ = s.process.Wait()
}

// Restart starts a killed server again at the same address, with or without what it had stored.
func (s *Server) Restart(keepDisk bool) error {
	if !keepDisk {
		if err := os.RemoveAll(filepath.Join(s.dir, "store")); err != nil {
			return err
		}
	}
	return s.start(s.URL()[strings.LastIndex(s.URL(), ":")+1:])
}

// Queued counts the messages in all work queues.
func (s *Server) Queued() (int, error) { return s.messages("workqueue") }

// Stored counts the messages in all buckets. An object has one, and one for each chunk.
func (s *Server) Stored() (int, error) { return s.messages("limits") }

func (s *Server) messages(retention string) (count int, err error) {
	response, err := http.Get(s.ports.Monitoring[0] + "/jsz?streams=true&config=true")
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	var report struct {
		Accounts []struct {
			Streams []struct {
				Config struct{ Retention string }
				State  struct{ Messages int }
			} `json:"stream_detail"`
		} `json:"account_details"`
	}
	if err := json.NewDecoder(response.Body).Decode(&report); err != nil {
		return 0, err
	}
	for _, account := range report.Accounts {
		for _, stream := range account.Streams {
			if stream.Config.Retention == retention {
				count += stream.State.Messages
			}
		}
	}
	return count, nil
}
