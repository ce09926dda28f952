package memory

// The interpreter cannot build struct types that refer to themselves, so lists link their nodes by
// number. Node 0 does not exist, and stands for none.
type nodes struct {
	at   []*node
	free []int
}

// node is an entry's place in a list, or one of its bodies'.
type node struct {
	newer int
	older int
	entry *Entry
	body  *Body
	term  string // of the index's list that it is in
}

func newNode(e *Entry, body *Body, term string) *node {
	n := new(node)
	n.entry = e
	n.body = body
	n.term = term
	return n
}

func newNodes() *nodes {
	return &nodes{at: []*node{{}}}
}

// insert puts a node in front of a list's newest, which may be 0, and returns its number.
func insert(l *nodes, n *node, newest int) int {
	number := len(l.at)
	if last := len(l.free) - 1; last >= 0 {
		number = l.free[last]
		l.free = l.free[:last]
		l.at[number] = n
	} else {
		l.at = append(l.at, n)
	}
	n.older = newest
	if newest != 0 {
		l.at[newest].newer = number
	}
	return number
}

// unlink takes a node out of its list, and returns it with its former neighbours.
func unlink(l *nodes, number int) *node {
	n := l.at[number]
	if n.newer != 0 {
		l.at[n.newer].older = n.older
	}
	if n.older != 0 {
		l.at[n.older].newer = n.newer
	}
	l.at[number] = l.at[0]
	l.free = append(l.free, number)
	return n
}
