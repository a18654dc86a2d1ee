rules:
  unpinned-uses:
    config:
      policies:
        # GitHub's own actions may follow a release tag. Any other must be pinned to a commit.
        actions/*: ref-pin
        "*": hash-pin
