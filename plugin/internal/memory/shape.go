package memory

const (
	maxShapes          = 2048
	maxSignatureLength = 1024
	maxCookiesLength   = 2048
)

// Shape is what a request's method, host and headers come to. Most requests have one of a few.
type Shape struct {
	Usual     bool // a GET that no setting but the rules needs to see
	Partial   bool // it has a range or a condition
	Quick     bool // its entry is the one under Origin, the request's URI, the probe's Suffix and Variant
	Personal  bool // it would be quick but for a vary cookie
	Origin    string
	Variant   string
	Private   string // the variant of the visitor's own entries, if the cookies alone decide it
	Encodings []string
}

// Signing says what a shape may depend on, beside the method, the host and whether there is a body.
type Signing struct {
	Values   []string // the value of each of these headers, or that it has several
	Presence []string // whether each of these is there
	Agent    string   // whether User-Agent starts with this
	Stems    []string // whether Cookie holds any of these, or has several lines
}

// Shapes remembers recent shapes by their signature, which a probe makes.
type Shapes struct {
	Disk *Disk

	tier     *Tier
	values   []string
	marks    []string // what comes before each of their values in a signature
	presence []string
	agent    string
	stems    []string

	// Guarded by the tier's lock.
	known    map[string]*Shape
	personal map[string]*Shape // by signature and cookies, which the requests of one page view share
}

// NewShapes returns an empty table for probes of a disk's tier.
func NewShapes(disk *Disk, s *Signing) *Shapes {
	probersStarted.Do(func() { startProbers() })
	var marks []string
	for _, name := range s.Values {
		marks = append(marks, "\n"+name+":")
	}
	return &Shapes{
		Disk: disk, tier: disk.Tier, values: s.Values, marks: marks, presence: s.Presence, agent: s.Agent, stems: s.Stems,
		known: map[string]*Shape{}, personal: map[string]*Shape{},
	}
}

// Learn remembers the shape of a probe's request.
func Learn(p *Probe, shape *Shape) {
	if len(p.Signature) > maxSignatureLength {
		return
	}
	table := p.Shapes
	table.tier.mu.Lock()
	if len(table.known) >= maxShapes {
		table.known = map[string]*Shape{}
	}
	table.known[p.Signature] = shape
	table.tier.mu.Unlock()
}

// LearnVariants makes a quick shape of a personal one, for requests with the same cookies.
func LearnVariants(p *Probe, variant, private string) {
	cookies, table := p.Request.Header["Cookie"], p.Shapes
	if len(cookies) != 1 || len(cookies[0]) > maxCookiesLength || len(p.Signature) > maxSignatureLength {
		return
	}
	shape := &Shape{Usual: true, Quick: true, Origin: p.Shape.Origin, Variant: variant, Private: private, Encodings: p.Shape.Encodings}
	table.tier.mu.Lock()
	if len(table.personal) >= maxShapes {
		table.personal = map[string]*Shape{}
	}
	table.personal[p.Signature+"\n"+cookies[0]] = shape
	table.tier.mu.Unlock()
}
