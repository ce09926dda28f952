package access

import (
	"context"
	"slices"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

// Explain gives a limited token what List would: its own sites, and neither keys nor headers.
func (a Admin) Explain(ctx context.Context, request *pb.ExplainRequest) (*pb.ExplainResponse, error) {
	grant := FromContext(ctx)
	if grant.Right == Unlimited {
		return a.AdminServer.Explain(ctx, request)
	}
	response, err := a.AdminServer.Explain(ctx, &pb.ExplainRequest{Question: request.Question, Sites: grant.Sites})
	if err != nil {
		return nil, err
	}
	// Only the plugin knows which site a host belongs to.
	response.Explanations = slices.DeleteFunc(response.Explanations, func(e *pb.Explanation) bool { return !grant.Covers(e.Reading.Site) })
	if len(response.Explanations) == 0 {
		return nil, grant.otherSite()
	}
	for _, e := range response.Explanations {
		e.Reading.Keys, e.Reading.Variants, e.Headers, e.Withheld = nil, nil, nil, true
		if e.Entry == nil {
			continue
		}
		e.Entry.Subject.Key = ""
		// A rule's key can let several sites share an entry.
		if !grant.Covers(e.Entry.Subject.Site) {
			e.Entry = nil
		}
	}
	return response, nil
}
