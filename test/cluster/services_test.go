package cluster

import "testing"

func TestATaskThatUsesAServiceStaysWithTheCoordinator(t *testing.T) {
	f := newFleet(t, `
sh("api", "echo $MACHINE >> $BOARD/api.ran; await never",
  { service: { ready: { command: "test -s $BOARD/api.ran" } } });
job("e2e", "true", { dependsOn: "api" });
job("lint", "await api.ran; touch $BOARD/free");`)
	f.join(f.checkout("helper"))
	// Its only worker is busy until the other machine has run lint, and that machine is free from then on.
	f.start(f.checkout("coordinator"), "hold api e2e lint").WaitForOutput("e2e DONE")
	f.ran("lint", "helper")
	f.ran("api", "coordinator")
	f.ran("e2e", "coordinator")
}
