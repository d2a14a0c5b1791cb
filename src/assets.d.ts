// What the bundler makes of these files.
declare module '*.hbs' {
  const compiled: object;
  export default compiled;
}

declare module '*.sh' {
  const text: string;
  export default text;
}

declare module '*.browser.js' {
  const text: string;
  export default text;
}
