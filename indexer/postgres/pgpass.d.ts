declare module 'pgpass' {
  export default function pgpass(target: object, done: (password: string | undefined) => void): void;
}
