package cluster

import (
	"testing"
	"time"
)

func TestAcknowledgedPurgeIsSentAgainUnlessItIsReadBack(t *testing.T) {
	state, _, err := openState(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer state.close()
	o := newOutbox(state, nil)
	lost, _ := o.add("lost", nil)
	arrived, _ := o.add("arrived", nil)
	before := time.Now().Add(-time.Second)
	o.sent(o.take(publishBytes))
	o.arrive(arrived.name)

	if o.resend(before); len(o.take(publishBytes)) != 0 {
		t.Fatal("a purge was sent again before the log could have shown it")
	}
	o.resend(time.Now().Add(time.Second))
	if batch := o.take(publishBytes); len(batch) != 1 || batch[0] != lost {
		t.Fatalf("sent again: %v", batch)
	}
}
