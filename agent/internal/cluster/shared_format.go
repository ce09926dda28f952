package cluster

// The shared tier takes two keys, so that its size can be bounded whatever else Redis holds.
//
//	shared:entries  hash: digest of key and variant -> the CRC-32 of the rest in hex, the position in
//	                      JSON, a newline, and lscache.v1.PutRequest compressed with S2
//	                      digest of key -> digest of the latest entry's vary text, and that entry's field
//	                      "bytes" -> the size of all this
//	shared:use      sorted set of those fields, by their last use

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/klauspost/compress/s2"
	"google.golang.org/protobuf/proto"

	pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"
)

var errSharedDamaged = errors.New("an entry of the shared tier cannot be read")

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return string(sum[:])
}

func sharedField(key, variant string) string { return digest(key) + digest(variant) }

func encodeOffer(o offer) ([]byte, error) {
	clean, err := json.Marshal(o.clean)
	put, putErr := proto.Marshal(o.put)
	rest := slices.Concat(clean, []byte("\n"), s2.Encode(nil, put))
	return append([]byte(dataChecksum(rest)), rest...), errors.Join(err, putErr)
}

func decodeOffer(text string) (*offer, error) {
	rest := []byte(text[min(len(text), 8):])
	if !strings.HasPrefix(text, dataChecksum(rest)) {
		return nil, errSharedDamaged
	}
	clean, compressed, _ := bytes.Cut(rest, []byte("\n"))
	if size, err := s2.DecodedLen(compressed); err != nil || size > 2*maxSharedObject {
		return nil, errSharedDamaged
	}
	put, err := s2.Decode(nil, compressed)
	o := &offer{put: &pb.PutRequest{}}
	if err != nil || json.Unmarshal(clean, &o.clean) != nil || proto.Unmarshal(put, o.put) != nil ||
		o.put.GetHead().GetEntry() == nil {
		return nil, errSharedDamaged
	}
	return o, nil
}

func (l *link) share(ctx context.Context, o offer) error {
	encoded, err := encodeOffer(o)
	// One entry must not flush the tier.
	if err != nil || int64(len(encoded)) > l.config.sharedSize/4 {
		return err
	}
	entry := o.put.GetHead().GetEntry()
	key := entry.GetSubject().GetKey()
	_, err = l.run(ctx, shareScript, digest(key), digest(entry.GetVary()), sharedField(key, entry.GetVariant()), encoded, l.config.sharedSize)
	return err
}

// fetchShared returns an entry for a lookup, or nil, and the sequence at the end of the log.
func (l *link) fetchShared(ctx context.Context, request *pb.LookupRequest) (*offer, uint64, error) {
	arguments := []any{digest(request.GetKey()), digest(request.GetVary())}
	for _, variant := range request.GetVariants() {
		arguments = append(arguments, sharedField(request.GetKey(), variant))
	}
	reply, err := l.run(ctx, fetchScript, arguments...)
	if err != nil || len(reply) != 2 {
		return nil, 0, err
	}
	tip, err := strconv.ParseUint(reply[0], 10, 64)
	if err != nil {
		return nil, 0, err
	}
	found, err := decodeOffer(reply[1])
	return found, tip, err
}

func sharedScript(body string) *script {
	return newTimedScript(logLua+memoryLua+sharedLua+body, "log", "shared:entries", "shared:use")
}

const sharedLua = `
local entries, use = KEYS[2], KEYS[3]
local now = micros
local overhead = 256 -- what Redis spends on a field in both keys

local function remove(field)
  local size = redis.call('HSTRLEN', entries, field)
  if redis.call('HDEL', entries, field) == 1 then redis.call('HINCRBY', entries, 'bytes', -size - overhead) end
  redis.call('ZREM', use, field)
end
`

var (
	// The tier stops growing before Redis is full, since purges and key-value data need the room.
	// It goes a week after its last write, so that turning it off frees its memory.
	shareScript = sharedScript(`
local limit, taken, most = tonumber(ARGV[5]), memory()
local function used() return tonumber(redis.call('HGET', entries, 'bytes') or 0) end
if most then limit = math.min(limit, used() + most * 0.8 - taken) end
local function put(field, value)
  remove(field)
  redis.call('HSET', entries, field, value)
  redis.call('HINCRBY', entries, 'bytes', #value + overhead)
  redis.call('ZADD', use, now, field)
end
put(ARGV[3], ARGV[4])
put(ARGV[1], ARGV[2] .. ARGV[3])
for _ = 1, 4096 do
  if used() <= limit then break end
  local oldest = redis.call('ZRANGE', use, 0, 0)[1]
  if not oldest then
    redis.call('UNLINK', entries)
    break
  end
  remove(oldest)
end
redis.call('EXPIRE', entries, 604800)
redis.call('EXPIRE', use, 604800)
return {}`)

	// A caller with other vary text gets the key's latest entry, from which to learn the right text.
	fetchScript = sharedScript(`
local latest = redis.call('HGET', entries, ARGV[1])
local tip = latest and last()
if not tip then return {} end
local fields = {string.sub(latest, 33)}
if string.sub(latest, 1, 32) == ARGV[2] then fields = {unpack(ARGV, 3)} end
for _, field in ipairs(fields) do
  local entry = redis.call('HGET', entries, field)
  if entry then
    redis.pcall('ZADD', use, 'XX', now, field, now, ARGV[1])
    return {decimal(tip.sequence), entry}
  end
end
return {}`)

	unshareScript = sharedScript(`
remove(ARGV[1])
return {}`)
)
