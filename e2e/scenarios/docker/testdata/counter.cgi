#!/bin/sh
# A backend that says nothing about caching, and numbers its replies.
echo >>/tmp/requests
printf 'Content-Type: text/plain\r\n\r\nreply %d' "$(wc -l </tmp/requests)"
