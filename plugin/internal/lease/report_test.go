package lease

import (
	"testing"

	"github.com/traefik-lscache/traefik-lscache/plugin/internal/wire"
)

func TestIdleMembersAreSeldomAskedAndNeverForgotten(t *testing.T) {
	asked, busy := 0, -1
	newMember := func(number int) *Member {
		return &Member{
			Use: &wire.MemoryUse{},
			Idle: func() bool {
				asked++
				return number != busy
			},
			Report: func(report *wire.Report) {
				report.Memory = append(report.Memory, &wire.MemoryUse{Bytes: int64(number)})
			},
		}
	}
	var members []*Member
	for number := 0; number < 500; number++ {
		members = append(members, newMember(number))
	}
	report := &wire.Report{}
	for tick := 0; tick < 2*(maxRest+1); tick++ {
		collect(report, members, false)
		busy = 7
	}
	if asked > 3*len(members) || len(report.Memory) != 1 || report.Memory[0].Bytes != 7 {
		t.Errorf("members were asked %d times, and %d sizes were reported", asked, len(report.Memory))
	}
}
