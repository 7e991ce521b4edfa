package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/nadle-go/nadle/test/natsd"
)

// clusterSpeedUp times 64 one-second tasks on more and more one-worker machines,
// and then what the cluster itself can move: tasks that do nothing, and large outputs.
func clusterSpeedUp(b *bench) error {
	dir, err := os.MkdirTemp(b.dir, "nats-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	server, err := natsd.Start(dir, "")
	if err != nil {
		return err
	}
	defer server.Kill()
	for _, machines := range []int{8, 4, 2, 1} {
		title := fmt.Sprintf("64 x 1 s, ideally %d s", 64/machines)
		if err := b.onCluster(title, server.URL(), machines, 64, "sleep 1; echo $0 > dist/$0"); err != nil {
			return err
		}
	}
	// The coordinator's own worker is kept busy here, so that everything travels.
	const away = `[ -n "$JOINED" ] || sleep 1; `
	return errors.Join(
		b.onCluster("1,000 tiny tasks", server.URL(), 3, 1_000, away+"echo $0 > dist/$0"),
		b.onCluster("8 outputs of 100 MB", server.URL(), 3, 8, away+"head -c 100000000 /dev/urandom > dist/$0"),
	)
}

// onCluster times count tasks on a number of machines, one of which starts the run.
// Each repetition changes their input, so that no machine has a hit.
func (b *bench) onCluster(title, url string, machines, count int, script string) error {
	config := fmt.Sprintf(`
const names = Array.from({ length: %d }, (_, i) => "t" + i);
for (const name of names) tasks.register(name, {
  run: ExecTask, options: { command: "sh", args: ["-c", %q, name] }, maxCacheEntries: 1,
  inputs: Inputs.files("seed"), outputs: Outputs.files("dist/" + name),
});
tasks.register("build", { dependsOn: names });
`, count, "mkdir -p dist; "+script)
	flags := []string{"--max-workers=1", "--reporter=agent"}
	var checkouts []*subject
	for i := range machines {
		checkout, err := b.single(fmt.Sprint("machine", i), machines, config)
		defer func() { _ = os.RemoveAll(checkout.dir) }()
		// It is in the key, so all must have the same.
		if err = errors.Join(err, files{"package.json": object{"name": "bench"}}.write(checkout.dir)); err != nil {
			return err
		}
		checkouts = append(checkouts, checkout)
		if i > 0 {
			leave, err := b.join(checkout.dir, append([]string{"--join", url}, flags...))
			if err != nil {
				return err
			}
			defer leave()
		}
	}
	coordinator := checkouts[0]
	coordinator.args = append([]string{b.binary, "build", "--cluster", url}, flags...)
	coordinator.prepare = func(nonce int64) (err error) {
		for _, checkout := range checkouts {
			err = errors.Join(err, files{"seed": fmt.Sprint(nonce)}.write(checkout.dir))
		}
		return errors.Join(err, remove(coordinator.dir, "dist"))
	}
	coordinator.check = func() error {
		if outputs, err := os.ReadDir(filepath.Join(coordinator.dir, "dist")); len(outputs) != count {
			return errors.Join(fmt.Errorf("%d of %d outputs came back", len(outputs), count), err)
		}
		return nil
	}
	return b.compare(title, coordinator)
}

// join returns once the machine waits for work.
func (b *bench) join(dir string, args []string) (leave func(), err error) {
	machine := exec.Command(b.binary, args...)
	machine.Dir, machine.Env, machine.Stderr = dir, append(os.Environ(), "JOINED=1"), os.Stderr
	output, err := machine.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := machine.Start(); err != nil {
		return nil, err
	}
	leave = func() {
		_ = machine.Process.Signal(syscall.SIGTERM)
		_ = machine.Wait()
	}
	if line, err := bufio.NewReader(output).ReadString('\n'); !strings.HasPrefix(line, "Joined") {
		leave()
		return nil, errors.Join(fmt.Errorf("the machine in %s did not join: %q", dir, line), err)
	}
	go func() { _, _ = io.Copy(io.Discard, output) }()
	return leave, nil
}
