// A program with plain words and redirections can be started with one fork, where a subshell around it takes
// two. A run of thousands of very short commands is about a tenth quicker for it.
const KEYWORD =
  /(?:time|if|for|while|until|case|select|function|then|else|elif|fi|do|done|esac|in)(?![\w./+-])/;
const PROGRAM_AND_WORDS = /[\w./][\w./+-]*(?:[ \t][\w \t./=,:+@%-]*)?/;
const REDIRECTION = /\d?(?:(?:<|>>?)[ \t]*[\w./][\w./=,:+@%-]*|>&\d)(?:[ \t]+|$)/;
export const PLAIN_CALL = new RegExp(
  `^[ \\t]*(?!${KEYWORD.source})${PROGRAM_AND_WORDS.source}(?:(?<=[ \\t])${REDIRECTION.source})*$`,
);
