//go:build linux

package sandbox

import (
	"fmt"
	"net"
	"testing"

	"github.com/nadle-go/nadle/internal/check"
)

// The task e2e asks the service that it depends on, and then a server of the test's.
const servicesConfig = inYAML + `tasks:
  api: {run: node api.js, sandbox: %t, service: {ports: API, ready: {port: API}}}
  e2e: {run: node ask.js $API %d, sandbox: %t, dependsOn: api}
-- api.js --
import net from "node:net";
// It answers only once the request has ended, which a relay has to pass on.
net.createServer({ allowHalfOpen: true }, (socket) => {
  let size = 0;
  socket.on("data", (data) => (size += data.length)).on("end", () => socket.end("got " + size)).on("error", () => {});
}).listen(process.env.API, "127.0.0.1");
-- ask.js --
import net from "node:net";
const [api, other] = process.argv.slice(2);
net.connect(api, "127.0.0.1").end(Buffer.alloc(3e6)).on("data", (text) => console.log("api " + text));
const stranger = net.connect(other, "127.0.0.1", () => { console.log("other reached"); stranger.destroy(); });
stranger.on("error", (error) => console.log("other " + error.code));
`

func TestATaskReachesItsServicesAndNothingElse(t *testing.T) {
	t.Parallel()
	other := check.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer other.Close()
	for _, test := range []struct {
		api, e2e    bool
		flags, want string
	}{
		{api: true, want: "other reached"},
		{e2e: true, want: "other ECONNREFUSED"},
		{flags: "--sandbox", want: "other ECONNREFUSED"},
		{flags: "--sandbox --allow-net", want: "other reached"},
	} {
		p := confinable(t, fmt.Sprintf(servicesConfig, test.api, other.Addr().(*net.TCPAddr).Port, test.e2e))
		check.Contains(t, p.run(0, "e2e "+test.flags), "api got 3000000", test.want)
		if left := p.survivors(); len(left) > 0 {
			t.Errorf("%+v left %v", test, left)
		}
	}
}

func TestAConfigCannotClaimAnotherProgramsPort(t *testing.T) {
	t.Parallel()
	other := check.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer other.Close()
	p := confinable(t, fmt.Sprintf(inYAML+`tasks:
  fake: {run: sleep 60, service: {ready: {port: %d}}}
  e2e: {run: "true", dependsOn: fake}
`, other.Addr().(*net.TCPAddr).Port))
	check.Contains(t, p.run(1, "e2e --sandbox"), "is already in use by another program", "e2e CANCELED")
}

func TestTheWeakerSandboxRefusesServices(t *testing.T) {
	t.Parallel()
	p := confinable(t, fmt.Sprintf(servicesConfig, false, 0, true)).on(weaker)
	check.Contains(t, p.run(1, "e2e"), "has no loopback, which services need", "sandbox: { network }")
}
